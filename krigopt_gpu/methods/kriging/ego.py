"""The options of the Kriging optimizers, and the settings of them that have a name."""

from dataclasses import dataclass, replace
from typing import Any

from krigopt_gpu import methods
from krigopt_gpu.checks import check_count, check_number
from krigopt_gpu.methods.core.protocol import Method, Search, Task
from krigopt_gpu.methods.kriging.choices import (
    SearchParts,
    as_criterion,
    as_hooks,
    as_search,
    as_spec,
)
from krigopt_gpu.methods.kriging.hooks.hybrid import Hybrid
from krigopt_gpu.methods.kriging.hooks.selection_schedule import SelectionSchedule
from krigopt_gpu.methods.kriging.loop import KrigingSearch
from krigopt_gpu.methods.kriging.searches.gradient import GradientSearch
from krigopt_gpu.methods.kriging.searches.inner import ListSearch
from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.cokriging import CoKrigingSpec
from krigopt_gpu.methods.kriging.surrogates.kriging import KrigingSpec
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.methods.kriging.turns import region_leads


@dataclass(frozen=True)
class EGO(Method):
    """Efficient global optimization: fit a model, evaluate where a criterion is highest, repeat.

    Args:
        model: None for Matérn 5/2 Kriging, "auto" to choose kernel and scale from the data, a
            kernel's name, a `Hierarchy`, or a function from `(X, Y)` to a BoTorch model.
        acquisition: a name, a mapping such as `{"name": "lcb", "c": 3}`, or a function from
            `(model, best_f)` to a BoTorch acquisition function that is to be maximized.
        search: how to find the criterion's highest point; a name, such a mapping, or an object.
        design: the points of the first Latin hypercube; None for 2d + 2 to 5d + 5.
        replications: of each point under noise; None lets the model decide.
        selection: ranking and selection between the steps; a procedure, its name, or a schedule.
        hybrid: a pattern search between the steps; a `Hybrid`, or True for its defaults.
        stop_below: stop when the expected improvement falls below this share of the standard
            deviation of the values so far.

    Example:
        >>> method = ko.methods.EGO(model="gaussian", acquisition={"name": "lcb", "c": 3})
        >>> bowl = lambda x: (x[0] - 0.3) ** 2
        >>> ko.minimize(bowl, [(0, 1)], budget=12, method=method, seed=0).x.round(1)
        array([0.3])
    """

    model: Any = None
    acquisition: Any = "ei"
    search: Any = "gradient"
    design: int | None = None
    replications: int | None = None
    selection: Any = None
    hybrid: Hybrid | bool | None = None
    stop_below: float | None = None

    uses_model = finds_fronts = chooses_levels = serves_statistics = True

    def __post_init__(self) -> None:
        as_criterion(self.acquisition, as_spec(self.model))
        as_search(self.search)
        for name in ("design", "replications"):
            if (count := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_count(name, count, 1, 100_000))
        if self.stop_below is not None:
            check_number("stop_below", self.stop_below, 0, strict=True)
        if not isinstance(self.selection, SelectionSchedule | None):
            object.__setattr__(self, "selection", SelectionSchedule(self.selection))
        if not isinstance(self.hybrid, Hybrid | bool | None):
            raise TypeError(f"hybrid must be True or a ko.methods.Hybrid, not {self.hybrid!r}.")

    def start(self, task: Task) -> Search:
        spec = as_spec(self.model)
        criterion = as_criterion(self.acquisition, spec)
        if task.utility.objectives > 1:
            self._check_several_objectives()
            criterion = _hypervolume_improvement
        if task.levels is not None:
            self._check_levels()
        if not task.utility.is_plain and (self.selection or self.hybrid):
            raise ValueError(
                "method: EGO with selection= or hybrid= compares means, and this goal is none. "
                "Use 'auto' or 'ego'."
            )
        automatic, ordered = self.acquisition == "auto", not all(task.space.categorical)
        own_plan = self.replications or self.selection or self.hybrid or self.stop_below
        # Among candidates a trust region pays only for its model of residuals.
        listed = task.space.candidates is not None
        own_plan = own_plan or (listed and not task.utility.residuals)
        has_region = automatic and self.model == "auto" and ordered and not own_plan
        if has_region and region_leads(task) and isinstance(spec, KrigingSpec):
            spec = replace(spec, most_limited_sites=TUNING.most_merged_sites)
        search = ListSearch() if listed else as_search(self.search)
        if automatic and self.search == "gradient" and not listed:
            search = GradientSearch(TUNING.nearby_points)  # more find no better points here
        parts = SearchParts(
            spec if task.levels is None else CoKrigingSpec(**vars(spec)),
            criterion,
            search,
            as_hooks(self.hybrid, self.selection, task),
            self.design,
            self.replications,
            self.stop_below,
            automatic,
            has_region,
            own_seeds=automatic and ordered,
        )
        return KrigingSearch(task, parts)

    def _check_levels(self) -> None:
        usual = {"model": ("auto",), "acquisition": ("auto",), "hybrid": (None, False)}
        for name in ("model", "acquisition", "replications", "selection", "hybrid", "stop_below"):
            if (given := getattr(self, name)) not in usual.get(name, (None,)):
                raise ValueError(
                    f"method: EGO with {name}={given!r} cannot choose the level of a Fidelity. "
                    "Use 'auto', or take the variable out of the space."
                )

    def _check_several_objectives(self) -> None:
        """Reject the options that do not go with the expected improvement of the hypervolume."""
        usual = {"acquisition": ("auto", "ei"), "hybrid": (None, False)}
        for name in ("acquisition", "selection", "hybrid", "stop_below"):
            if (given := getattr(self, name)) not in usual.get(name, (None,)):
                raise ValueError(
                    f"method: EGO with {name}={given!r} serves one objective. Use 'auto' or "
                    "'ego', or join them in a formula such as objective='cost + 2*wait'."
                )


def _hypervolume_improvement(state: StepState) -> AcquisitionObjective:
    """Import the criterion late, so that the first design does not wait for BoTorch."""
    from krigopt_gpu.methods.kriging.criteria.hypervolume import hypervolume_improvement

    return hypervolume_improvement(state)


def auto() -> EGO:
    """The default, which chooses kernel, scale and criterion from the data."""
    return EGO(model="auto", acquisition="auto")


def ego() -> EGO:
    """Expected improvement on Matérn 5/2 Kriging (Jones, Schonlau and Welch, 1998)."""
    return EGO()


def hierarchical() -> EGO:
    """Expected improvement on hierarchical Kriging (Müller, 2010)."""
    return EGO(model=methods.Hierarchy())


def sko() -> EGO:
    """Sequential Kriging optimization (Huang, Allen, Notz and Zeng, 2006), for noise."""
    return EGO(acquisition="augmented-ei")


def hybrid() -> EGO:
    """Expected improvement, and between its steps a pattern search on the model."""
    return EGO(hybrid=True)
