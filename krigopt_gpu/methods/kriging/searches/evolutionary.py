"""An evolution strategy as the inner search."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from krigopt_gpu.methods.core.options import check_counts
from krigopt_gpu.methods.kriging.searches.gradient import draw_points
from krigopt_gpu.methods.kriging.searches.inner import InnerSearch
from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective, best_of
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64, take


@dataclass(frozen=True)
class EvolutionarySearch(InnerSearch):
    """A (μ + λ) strategy in which each point carries a step size that mutates along with it.

    Args:
        parents: μ, how many points survive a generation.
        children: λ. Four times as many points make the first generation.
        generations: how many follow the first.

    Example:
        >>> method = ko.methods.EGO(search=ko.methods.EvolutionarySearch())
        >>> bowl = lambda x: (x[0] - 0.3) ** 2
        >>> ko.minimize(bowl, [(0, 1)], budget=12, method=method, seed=0).x.round(1)
        array([0.3])
    """

    parents: int = 8
    children: int = 48
    generations: int = 15

    def __post_init__(self) -> None:
        check_counts(self, "parents", most=10_000)
        check_counts(self, "children", least=self.parents, most=10_000)
        check_counts(self, "generations", least=0, most=10_000)

    def maximize(self, objective: AcquisitionObjective, streams: Streams) -> tuple[Tensor, Tensor]:
        half = 2 * self.children
        points, values = objective.judge(draw_points(objective, streams, half, half))
        distance = (points - objective.centre.unsqueeze(1)).abs().amax(-1, keepdim=True)
        steps = (0.3 * distance).clamp(1e-6, 0.1)
        for generation in range(self.generations):
            values, fittest = values.topk(self.parents)
            points, steps = take(points, fittest), take(steps, fittest)
            children, own = self._bred(objective, points, steps, streams.at("breed", generation))
            children, ratings = objective.judge(children)
            points, steps = torch.cat([points, children], 1), torch.cat([steps, own], 1)
            values = torch.cat([values, ratings], 1)
        return best_of(points, values)

    def _bred(
        self, objective: AcquisitionObjective, points: Tensor, steps: Tensor, streams: Streams
    ) -> tuple[Tensor, Tensor]:
        """Children `(runs, children, d)` and their step sizes `(runs, children, 1)`."""
        space, shape = objective.task.space, (self.children, points.shape[-1])
        parent = streams.at("parent").integers(self.parents, self.children)
        change = streams.at("step").normal(self.children, 1) / math.sqrt(shape[1])
        steps = (take(steps, parent) * change.exp()).clamp_max(0.5)
        children = take(points, parent) + steps * streams.normal(*shape)
        if not any(space.value_counts):
            return children, steps
        # Small steps never reach another discrete value.
        chance, anywhere = streams.at("jump").uniform(2, *shape).unbind(1)
        rate = as_float64(
            [bool(count) / (shape[1] + 1) for count in space.value_counts], space.device
        )
        return torch.where(chance < rate, anywhere, children), steps
