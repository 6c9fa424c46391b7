"""From what users give as model, criterion and search to the parts of the loop."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from torch.nn import Module

from krigopt_gpu import acquisition as criteria
from krigopt_gpu.checks import check_choice, nearest
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.criteria.catalog import CRITERIA, Criterion
from krigopt_gpu.methods.kriging.hooks.base import SelectionHook, StepHook
from krigopt_gpu.methods.kriging.hooks.hybrid import Hybrid
from krigopt_gpu.methods.kriging.hooks.selection_schedule import SelectionSchedule
from krigopt_gpu.methods.kriging.searches import SEARCHES
from krigopt_gpu.methods.kriging.searches.inner import InnerSearch
from krigopt_gpu.methods.kriging.surrogates.base import SurrogateSpec
from krigopt_gpu.methods.kriging.surrogates.kriging import KrigingSpec
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.models import kriging

# The options of `Kriging` that mean the same on any scale, and need no fit from afresh.
_WARM_OPTIONS = {"kernel", "trend", "criterion", "guard", "penalty", "form", "isotropic"}


class SearchParts(NamedTuple):
    """What a Kriging method is made of. `design`, `replications` and `stop_below` are `EGO`'s.

    Attributes:
        automatic: whether the criterion follows the data, and the search plans its own visits.
        has_region: whether a trust region takes turns with the global search.
        own_seeds: whether each of the global search's evaluations has a seed of its own. One seed
            for every new point would have it optimize that seed's sample path.
    """

    spec: SurrogateSpec
    criterion: Criterion
    search: InnerSearch
    hooks: list[StepHook]
    design: int | None
    replications: int | None
    stop_below: float | None
    automatic: bool
    has_region: bool
    own_seeds: bool


def as_spec(model: Any) -> SurrogateSpec:
    """The surrogate that `EGO(model=...)` stands for."""
    if isinstance(model, SurrogateSpec):
        return model
    if model == "auto":
        return KrigingSpec(KrigingOptions(kernel="blend"), True, TUNING.most_merged_sites)
    if model is None or isinstance(model, str):
        return KrigingSpec(KrigingOptions(kernel="matern52" if model is None else model))
    if isinstance(model, Module) or not callable(model):
        raise TypeError(
            f"model must be a kernel's name or a function of (X, Y), not a {type(model).__name__}. "
            "Try functools.partial(ko.Kriging, kernel='gaussian')."
        )
    kind, options = _unpacked(model)
    warm = set(options) <= _WARM_OPTIONS and not isinstance(options.get("kernel"), Module)
    if kind is kriging.Kriging and warm:
        return KrigingSpec(KrigingOptions(**options))
    try:
        inspect.signature(model).bind(None, None)
    except (TypeError, ValueError) as error:
        reason = error.__cause__ or error
        raise TypeError(f"model={model!r} cannot be called with (X, Y): {reason}.") from None
    from krigopt_gpu.methods.kriging.surrogates.external import ExternalSpec  # imports BoTorch

    return ExternalSpec(model)


def as_criterion(acquisition: Any, spec: SurrogateSpec) -> Criterion:
    """The criterion that `EGO(acquisition=...)` stands for."""
    if isinstance(acquisition, Module):
        raise TypeError(
            f"acquisition must not be bound to a model, as this {type(acquisition).__name__} is. "
            "Give its class, or a function of (model, best_f)."
        )
    if not callable(acquisition):
        return _named(*_name_and_options("acquisition", acquisition, CRITERIA), spec)
    kind, options = _unpacked(acquisition)
    options.pop("maximize", None)
    for name, (make, classes) in CRITERIA.items():
        takes_all = set(options) & set(inspect.signature(kind).parameters) <= set(_options_of(make))
        if takes_all and any(kind is getattr(criteria, each) for each in classes):
            return _named(name, options, spec)
    from krigopt_gpu.methods.kriging.criteria.external import ExternalCriterion  # imports BoTorch

    return ExternalCriterion(acquisition)


def as_search(search: Any) -> InnerSearch:
    """The inner search that `EGO(search=...)` stands for."""
    if isinstance(search, InnerSearch):
        return search
    name, options = _name_and_options("search", search, SEARCHES)
    return SEARCHES[name](**_known(name, options, SEARCHES[name]))


def as_hooks(
    hybrid: Hybrid | bool | None, selection: SelectionSchedule | None, task: Task
) -> list[StepHook]:
    """The hooks that `EGO(hybrid=..., selection=...)` stand for."""
    hooks = [(Hybrid() if hybrid is True else hybrid).start(task)] if hybrid else []
    return hooks if selection is None else [*hooks, SelectionHook(selection, task)]


def _named(name: str, options: dict[str, Any], spec: SurrogateSpec) -> Criterion:
    make = CRITERIA[name][0]
    own = {"spec": spec} if "spec" in inspect.signature(make).parameters else {}
    return make(**_known(name, options, make), **own)


def _unpacked(function: Any) -> tuple[Any, dict[str, Any]]:
    if isinstance(function, partial) and not function.args:
        return function.func, dict(function.keywords)
    return function, {}


def _name_and_options(
    argument: str, given: Any, names: Mapping[str, Any]
) -> tuple[str, dict[str, Any]]:
    """Read "lcb" or {"name": "lcb", "c": 3}."""
    options = dict(given) if isinstance(given, Mapping) else {"name": given}
    if "name" not in options:
        raise ValueError(f"{argument}={given!r} needs the key 'name' beside its options.")
    return check_choice(argument, options.pop("name"), names), options


def _options_of(make: Callable[..., Any]) -> list[str]:
    return [name for name in inspect.signature(make).parameters if name != "spec"]


def _known(name: str, options: dict[str, Any], make: Callable[..., Any]) -> dict[str, Any]:
    known = _options_of(make)
    for option in options.keys() - set(known):
        listed = ", ".join(known) or "none"
        raise TypeError(
            f"{name!r} has no option {option!r}.{nearest(option, known)} Its options: {listed}."
        )
    return options
