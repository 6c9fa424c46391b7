"""Simulated annealing, threshold accepting, the great deluge and hill climbing."""

import itertools
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from krigopt_gpu.checks import check_choice, check_number
from krigopt_gpu.methods.core.options import check_counts
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.core.stepwise import SMALLEST_STEP, Steps
from krigopt_gpu.methods.local.base import step_sizes
from krigopt_gpu.methods.population import base as population
from krigopt_gpu.methods.population.stopping import Progress
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64, quantile, take

_RULES = ("metropolis", "threshold", "deluge", "hill-climbing")
_FIRST_POINTS = 10
_WANTED_ACCEPTANCE = 0.3
_ADAPTATION = 0.5
_JUMP_SHARE = 0.15
_SCHEDULE_PER_VARIABLE = 500


@dataclass(frozen=True)
class Annealing(population.PopulationMethod):
    """Simulated annealing: a random walk that accepts worse points less often as it cools.

    It begins at the best of ten points. A move is a Gaussian step in a random subset of the
    variables, whose lengths adapt so that about three moves in ten are accepted, or now and then
    a jump of one variable to anywhere. The temperature T falls geometrically over the budget.

    Args:
        acceptance: when a move that is worse by Δ is accepted.
            "metropolis": with probability exp(−Δ/T) (Kirkpatrick, Gelatt and Vecchi, 1983).
            "threshold": if Δ ≤ T (Dueck and Scheuer, 1990).
            "deluge": if the value is below a water line that sinks towards the best (Dueck, 1993).
            "hill-climbing": never.
        temperature: the first T, as a multiple of the spread of the first ten values.
        cooling: the last T as a share of the first.
        step: the first step length, as a share of each variable's range.
        moves: how many moves are tried at a time, for parallel workers. The best one is judged.

    Example:
        >>> def sphere(x):
        ...     return np.sum((x - 1) ** 2)
        >>> method = ko.methods.Annealing(acceptance="threshold")
        >>> ko.minimize(sphere, [(-5, 5)] * 2, budget=100, method=method, seed=0).x.round()
        array([1., 1.])
    """

    acceptance: str = "metropolis"
    temperature: float = 0.1
    cooling: float = 1e-6
    step: float = 0.2
    moves: int = 1

    def __post_init__(self) -> None:
        check_choice("acceptance", self.acceptance, _RULES)
        check_number("temperature", self.temperature, 0, strict=True)
        check_number("cooling", self.cooling, 0, 1, strict=True)
        check_number("step", self.step, SMALLEST_STEP, 1)
        check_counts(self, "moves", most=population.MOST_MEMBERS)

    def steps(self, task: Task) -> Steps:
        space, progress = task.space, Progress(task)
        points = yield from population.first_points(task, _FIRST_POINTS)
        values = yield from population.evaluate(points, progress.active)
        value, index = values.min(1, keepdim=True)
        here, visits, best = take(points, index), torch.ones_like(value), value
        hottest, begun = self.temperature * _spread(values), task.history.size
        water, temperature = value + hottest, hottest
        lengths = torch.full_like(here, self.step)
        shortest = as_float64(step_sizes(space) / 2, space.device)
        unordered = as_float64(space.categorical, space.device) > 0
        for turn in itertools.count():
            progress.end(lengths.amax((1, 2)) < SMALLEST_STEP)
            if not progress.goes_on():
                break
            streams = task.streams.at("annealing", turn)
            moves, stepped = self._moves(here, lengths, unordered, streams)
            moves = population.settle(space, moves)
            offers = yield from population.evaluate(moves, progress.active)
            offer, index = offers.min(1, keepdim=True)

            before, temperature = temperature, hottest * self._cooled(task, begun)
            water = (best + (water - best) * temperature / before).nan_to_num(nan=-math.inf)
            accepted = (offer <= value) | self._tolerates(offer, value, temperature, water, streams)
            here = torch.where(accepted.unsqueeze(-1), take(moves, index), here)
            value, visits = torch.where(accepted, offer, value), torch.where(accepted, 1.0, visits)
            change = _ADAPTATION * (accepted.to(value.dtype) - _WANTED_ACCEPTANCE).unsqueeze(-1)
            lengths = (lengths * (change * take(stepped, index)).exp()).clamp_max(1.0)
            lengths = torch.maximum(lengths, shortest)

            if population.rechecks(task) and turn % 2:
                again = yield from population.evaluate(here, progress.active)
                counted = again.isfinite() & value.isfinite()
                visits = visits + counted
                value = torch.where(counted, value + (again - value) / visits, value)
            best = torch.minimum(best, value)
        return progress.reason()

    def _cooled(self, task: Task, begun: Tensor) -> Tensor:
        """The temperature as a share of the first, `(runs, 1)`. With no budget it reheats."""
        length = task.budget or _SCHEDULE_PER_VARIABLE * task.space.dimension
        elapsed = ((task.history.size - begun) % length).to(torch.float64) / length
        return self.cooling ** elapsed.unsqueeze(1)

    def _moves(
        self, here: Tensor, lengths: Tensor, unordered: Tensor, streams: Streams
    ) -> tuple[Tensor, Tensor]:
        """New points `(runs, moves, d)`, and which of their coordinates took a Gaussian step."""
        shape = (self.moves, here.shape[-1])
        order, anywhere = streams.at("subset").uniform(2, *shape).unbind(1)
        share, kind = streams.at("kind").uniform(2, shape[0], 1).unbind(1)
        jumps = kind < _JUMP_SHARE
        moved = (order == order.amin(-1, keepdim=True)) | ((order < share.square()) & ~jumps)
        stepped = moved & ~jumps & ~unordered
        near = here + lengths * streams.at("step").normal(*shape)
        near = population.bring_inside(near, "mirror", streams)
        return torch.where(stepped, near, torch.where(moved, anywhere, here)), stepped

    def _tolerates(
        self, offer: Tensor, value: Tensor, temperature: Tensor, water: Tensor, streams: Streams
    ) -> Tensor:
        """Whether to move to a worse point, `(runs, 1)`."""
        match self.acceptance:
            case "metropolis":
                return offer - value <= -temperature * streams.at("accept").uniform(1).log()
            case "threshold":
                return offer - value <= temperature
            case "deluge":
                return offer <= water
        return torch.zeros_like(offer, dtype=torch.bool)


def _spread(values: Tensor) -> Tensor:
    """How far the typical value `(runs, m)` lies above the lowest, `(runs, 1)`; 0 if none does."""
    gaps = values - values.amin(1, keepdim=True)
    gaps = torch.where(gaps.isfinite() & (gaps > 0), gaps, math.nan)
    return quantile(gaps, 0.5).nan_to_num()
