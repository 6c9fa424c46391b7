"""Focus search (Bischl, Richter, Bossek, Horn, Thomas and Lang, 2017)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from krigopt_gpu.methods.core.options import check_counts
from krigopt_gpu.methods.kriging.searches.inner import InnerSearch, best_among
from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective, best_of
from krigopt_gpu.numerics.streams import Streams


@dataclass(frozen=True)
class FocusSearch(InnerSearch):
    """Sample a box, halve it around the best point, and repeat.

    A categorical variable instead loses one choice per round, other than the best, down to two.

    Args:
        points: how many to draw in each round of each restart.
        rounds: how many boxes to sample.
        restarts: how many searches begin with the whole space.

    Example:
        >>> method = ko.methods.EGO(search=ko.methods.FocusSearch())
        >>> bowl = lambda x: (x[0] - 0.3) ** 2
        >>> ko.minimize(bowl, [(0, 1)], budget=12, method=method, seed=0).x.round(1)
        array([0.3])
    """

    points: int = 64
    rounds: int = 10
    restarts: int = 3

    def __post_init__(self) -> None:
        check_counts(self, "points", most=10_000)
        check_counts(self, "rounds", most=1000)
        check_counts(self, "restarts", most=100)

    def maximize(self, objective: AcquisitionObjective, streams: Streams) -> tuple[Tensor, Tensor]:
        space, found = objective.task.space, []
        low = objective.centre.new_zeros(objective.task.runs, self.restarts, 1, space.dimension)
        high = low + 1
        choices = {
            column: streams.at("levels", column).permutations(self.restarts, count)
            for column, count in enumerate(space.value_counts)
            if space.categorical[column]
        }
        for number in range(self.rounds):
            draws = streams.at(number).uniform(self.restarts, self.points, space.dimension)
            points = torch.lerp(low, high, draws)
            for column, order in choices.items():
                place = (draws[..., column] * max(2, order.shape[-1] - number)).long()
                points[..., column] = (order.gather(-1, place).double() + 0.5) / order.shape[-1]
            judged, values = objective.judge(points.flatten(1, 2))
            found.append(best_of(judged, values))
            index = values.view(points.shape[:-1]).argmax(-1)[..., None, None]
            best = judged.view(points.shape).gather(2, index.expand_as(low))
            quarter = (high - low) / 4
            # A repaired point may lie outside the box, which then moves along.
            low, high = low.minimum(best), high.maximum(best)
            low, high = low.maximum(best - quarter), high.minimum(best + quarter)
            choices = {at: _best_first(order, best[..., at]) for at, order in choices.items()}
        return best_among(found)


def _best_first(order: Tensor, coordinate: Tensor) -> Tensor:
    """The choices `(..., count)`, of which the last are dropped first, led by the best one."""
    others = order != (coordinate * order.shape[-1]).long()
    return order.gather(-1, others.long().argsort(dim=-1, stable=True))
