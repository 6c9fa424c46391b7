"""From what users give as model, criterion and search to the parts of the loop."""

from typing import Any

from krigopt_gpu.checks import check_choice
from krigopt_gpu.methods.kriging.criteria import CRITERIA, Criterion
from krigopt_gpu.methods.kriging.modelling import Modelling
from krigopt_gpu.methods.kriging.searches import SEARCHES
from krigopt_gpu.methods.kriging.searches.inner import InnerSearch
from krigopt_gpu.methods.kriging.surrogate import Surrogate
from krigopt_gpu.models.structure import Structure


def as_modelling(model: Any) -> Modelling:
    """The modelling that `EGO(model=...)` stands for."""
    if isinstance(model, Modelling):
        return model
    if model == "auto":
        return Surrogate(Structure(kernel="blend"), warped=True)
    return Surrogate(Structure(kernel=model or "matern52"))


def as_criterion(acquisition: Any) -> Criterion:
    """The criterion that `EGO(acquisition=...)` stands for."""
    return CRITERIA[check_choice("acquisition", acquisition, CRITERIA)]


def as_search(search: Any) -> InnerSearch:
    """The inner search that `EGO(search=...)` stands for."""
    if isinstance(search, InnerSearch):
        return search
    return SEARCHES[check_choice("search", search, SEARCHES)]()
