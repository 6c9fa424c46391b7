"""The function that the inner search maximizes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import Rating
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.numerics.tensors import exact_distances, take

Term = Callable[[Tensor], Rating]


@dataclass(frozen=True)
class AcquisitionObjective:
    """A sum of terms over the unit cube, for each run; higher is better.

    Attributes:
        terms: a criterion, and the log probabilities of meeting the limits and of not failing.
        centre: the best point so far, `(runs, d)`.
        ranges: the distances `(runs, d)` over which the objective changes along each coordinate.
        valley: from the centre to a few other good points, `(runs, k, d)`; None if unknown.
        smooth: whether to follow the gradients of the terms.
        only_new: whether points that were asked for before are ruled out.
    """

    task: Task
    terms: Sequence[Term]
    centre: Tensor
    ranges: Tensor
    smooth: bool = True
    only_new: bool = False
    valley: Tensor | None = None

    def plus(self, terms: Sequence[Term]) -> "AcquisitionObjective":
        """This objective with more terms."""
        return replace(self, terms=[*self.terms, *terms])

    def rate(self, points: Tensor) -> Rating:
        """The sum at any points `(runs, m, d)`. It is flat along inactive coordinates."""
        space = self.task.space
        if space.conditions is None:
            return self._sum(points)
        rating = self._sum(space.settle(points))
        return Rating(rating.values, lambda: rating.gradients() * ~space.inactive(points))

    def _sum(self, points: Tensor) -> Rating:
        if len(self.terms) == 1:
            return self.terms[0](points)
        first, *others = (term(points) for term in self.terms)
        return Rating(
            sum((other.values for other in others), first.values),
            lambda: sum((other.gradients() for other in others), first.gradients()),
        )

    def judge(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The nearest points `(runs, m, d)` that can be evaluated, and their values `(runs, m)`."""
        points = self.task.repair(points)
        return points, self.without_repeats(points, self.rate(points).values)

    def without_repeats(self, points: Tensor, values: Tensor) -> Tensor:
        """`values` `(runs, m)` made finite, but −∞ at the `points` that are ruled out."""
        values = values.nan_to_num(-1e300, 1e300, -1e300)
        if not self.only_new:
            return values
        history = self.task.history
        same = exact_distances(points, history.points) < 1e-12
        if not history.is_plain:
            same &= (history.visits > 0).unsqueeze(1)
        return values.masked_fill_(same.any(-1), -math.inf)


def best_of(points: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    """The highest of `points` `(runs, m, d)` in each run, `(runs, 1, d)`, and its value."""
    value, index = values.max(1, keepdim=True)
    return take(points, index), value
