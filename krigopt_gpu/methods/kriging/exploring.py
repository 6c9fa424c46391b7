"""The Kriging loop as a sequential design, which seeks an accurate model and no optimum."""

from dataclasses import dataclass
from typing import Any

from krigopt_gpu.checks import check_number
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.methods.core.protocol import Method, Search, Task
from krigopt_gpu.methods.kriging.choices import SearchParts
from krigopt_gpu.methods.kriging.criteria.accuracy import AccuracyCriterion
from krigopt_gpu.methods.kriging.loop import KrigingSearch
from krigopt_gpu.methods.kriging.searches.gradient import GradientSearch
from krigopt_gpu.methods.kriging.searches.inner import ListSearch
from krigopt_gpu.methods.kriging.surrogates.kriging import KrigingSpec
from krigopt_gpu.methods.kriging.tuning import TUNING

# The model keeps every site, and with so many a step takes seconds.
MOST_EVALUATIONS = 5_000


@dataclass(frozen=True)
class Explore(Method):
    """The method of `ko.explore`, for a `Study`: points that make the model accurate.

    Args:
        threshold: the value near whose contour the model is to be accurate; None for everywhere.

    Example:
        >>> study = ko.Study([(0, 1)], budget=8, method=ko.methods.Explore(threshold=0.25), seed=0)
        >>> for _ in range(8):
        ...     trial = study.ask()
        ...     study.tell(trial, trial.x[0] ** 2)
        >>> round(study.result().share.mean, 1)
        0.5
    """

    threshold: float | None = None

    uses_model, serves_statistics, seeks_optimum = True, True, False

    def __post_init__(self) -> None:
        if self.threshold is not None:
            object.__setattr__(self, "threshold", check_number("threshold", self.threshold))

    def _check(self, budget: int | None, stopping: dict[str, Any]) -> None:
        """Refuse the arguments of a study that do not suit it."""
        for name in stopping:
            raise ValueError(f"{name} is for an optimum, and Explore seeks none. Leave it out.")
        if (budget or 0) > MOST_EVALUATIONS:
            raise ValueError(
                f"budget={budget:,} is more than the {MOST_EVALUATIONS:,} evaluations that Explore "
                "plans. For more, fit ko.HierarchicalKriging to a ko.designs.sobol design."
            )

    def start(self, task: Task) -> Search:
        if task.utility.has_limits:
            raise ValueError("limits are for an optimum, and Explore seeks none. Leave them out.")
        threshold = None if self.threshold is None else task.utility.sign * self.threshold
        spec = KrigingSpec(
            KrigingOptions(),
            most_noisy_sites=MOST_EVALUATIONS,
            most_exact_sites=MOST_EVALUATIONS,
            clipped=False,
            threshold=self.threshold,
        )
        # The criterion fills the space better than a Latin hypercube does, so that stays small.
        design = min(2 * task.dimension + 2, (task.budget or MOST_EVALUATIONS) // 2)
        parts = SearchParts(
            spec,
            AccuracyCriterion(threshold),
            GradientSearch() if task.space.candidates is None else ListSearch(),
            hooks=[],
            design=max(design, TUNING.least_sites),
            replications=None,
            stop_below=None,
            automatic=False,
            has_region=False,
            own_seeds=True,
        )
        return _Exploration(task, parts)


class _Exploration(KrigingSearch):
    """A search without an answer, which therefore fits no model to find one."""

    recommend, rivals = Search.recommend, Search.rivals
    headroom, why_no_headroom = Search.headroom, Search.why_no_headroom
