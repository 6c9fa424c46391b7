"""The ask-and-tell interface that every optimizer implements.

A `Method` holds options. Given a `Task` it starts a `Search`, which asks for points and is told
their values. Points lie in the unit cube, values are minimized, and tensors lead with `runs`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor

from krigopt_gpu.methods.core.fronts import spread_rows
from krigopt_gpu.methods.core.history import History
from krigopt_gpu.methods.core.levels import Levels
from krigopt_gpu.methods.core.penalty import penalized
from krigopt_gpu.methods.core.utility import Utility
from krigopt_gpu.methods.core.working_values import NEIGHBOURS
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import take
from krigopt_gpu.space import Space


@dataclass
class Task:
    """The problem as a method sees it: minimize over the unit cube, in `runs` independent runs.

    The library makes the task and keeps it up to date; a method only reads it. `minimize` has
    one run, and `compare` many. Maximization, units and variable types are dealt with outside.

    Attributes:
        space: its `dimension` is the d of the unit cube, and its `device` is where tensors live.
        history: every evaluation so far.
        streams: each run's random numbers. `streams.at("label", step).uniform(m, d)` and
            `.normal(m, d)` are `(runs, m, d)`; the same labels give the same numbers.
        start: the user's start point `(runs, d)`, already asked for; None if there is none.
        limits: least and greatest mean of each output after the first, `(outputs - 1, 2)`. A
            further objective has a row that is open at both ends.
        noisy: whether repeats disagree. It may turn true during the run; None while it is
            left to the search's model.
        common_seeds: whether points may share seeds; see `Request`.
        budget: how many evaluations the search may make in all; None if there is no end.
        room: how many of them each run has left, `(runs,)`.
        most_room: the most of that at the latest `ask`, which is known without waiting for a GPU.
        penalized: whether the values that the search is told include a penalty for missing the
            limits. They do if there are limits, unless the method `uses_model`.
        objectives: how many of the first outputs are objectives. The search is told the first.
        levels: the coordinate of a `Fidelity` and its costs, or None. `budget` and `room` then
            count evaluations at the last level.
        slack: what is left of such an evaluation that cheaper ones have begun, `(runs,)`.
        utility: the objectives and the limits, each apart. The library's methods read only this.

    Example:
        >>> class Look(ko.methods.Stepwise):
        ...     def steps(self, task):
        ...         print(task.runs, task.space.dimension, task.budget, task.origin().tolist())
        ...         yield ko.methods.Request(task.origin()[:, None])
        ...         return "One look was enough."
        >>> _ = ko.minimize(sum, [(0, 10)] * 2, budget=5, method=Look(), noisy=False)
        1 2 5 [[0.5, 0.5]]
    """

    space: Space
    history: History
    streams: Streams
    start: Tensor | None
    limits: Tensor
    noisy: bool | None
    common_seeds: bool
    budget: int | None
    room: Tensor
    penalized: bool = False
    objectives: int = 1
    levels: Levels | None = None
    slack: Tensor | float = 0.0
    utility: Utility = field(init=False)
    most_room: float = field(init=False, default=math.inf)

    def __post_init__(self) -> None:
        self.utility = Utility(self.objectives, self.limits[self.objectives - 1 :])

    @classmethod
    def of(cls, space: Space, utility: Utility, streams: Streams, **known: Any) -> "Task":
        """A task without evaluations, with a run for each stream. `known` are further fields."""
        history = History(len(streams.keys), space.dimension, utility.columns, space.device)
        # Released methods expect a row of `limits` for each output after the first.
        open_ends = utility.limits.new_tensor([[-math.inf, math.inf]])
        limits = torch.cat([open_ends.expand(utility.objectives - 1, -1), utility.limits])
        fields: dict[str, Any] = dict.fromkeys(["start", "noisy", "budget"])
        fields |= {"common_seeds": False, "room": torch.zeros_like(history.size)}
        fields |= {"objectives": utility.objectives, "levels": Levels.of(space)}
        task = cls(space, history, streams, limits=limits, **fields | known)
        task.utility = utility
        if not utility.is_plain:
            history.working = partial(_working_values, utility, task.common_seeds)
        return task

    @property
    def runs(self) -> int:
        """The number of independent runs."""
        return len(self.room)

    @property
    def dimension(self) -> int:
        """How many coordinates there are to search, which a fidelity is not."""
        return self.space.dimension - (self.levels is not None)

    def origin(self) -> Tensor:
        """Where a local method begins, `(runs, d)`: the start point, else the centre."""
        if self.start is not None:
            return self.start
        shape = (self.runs, self.space.dimension)
        return torch.full(shape, 0.5, dtype=torch.float64, device=self.space.device)

    def eligible(self, points: Tensor) -> Tensor:
        """Whether `points` `(..., d)` may be the answer: feasible, and at the last level."""
        feasible = self.space.feasible(points)
        return feasible if self.levels is None else feasible & ~self.is_cheap(points)

    def is_cheap(self, points: Tensor) -> Tensor:
        """Whether `points` `(..., d)` lie below the last level of a fidelity."""
        if self.levels is None:
            return points.new_zeros(points.shape[:-1], dtype=torch.bool)
        return self.levels.number(points) < self.levels.last

    def repair(self, points: Tensor) -> Tensor:
        """The nearest points to `points` `(..., d)` that may be the answer."""
        return self.space.repair(self.at_last_level(points))

    def violation(self, outputs: Tensor) -> Tensor:
        """How far `outputs` `(..., outputs)` lie outside each limit, `(..., outputs - 1)`."""
        return Utility(1, self.limits).violation(outputs)

    def scores(self) -> Tensor:
        """What to minimize, `(runs, length)`: the objective with any penalty; NaN unless done."""
        history = self.history
        return penalized(history, self.utility) if self.penalized else history.values[..., 0]

    def told(self, slots: Tensor) -> Tensor:
        """The `scores` in `slots` `(runs, m)`; infinite where there is none."""
        values = self.history.objective(slots)
        if not self.penalized or not self.history.length:
            return values
        return torch.where(values.isinf(), math.inf, self.scores().gather(1, slots.clamp_min(0)))

    def best_seen(self) -> Tensor:
        """The feasible site with the lowest mean, `(runs, d)`.

        Where none meets the limits it is the one that comes closest.
        """
        if not self.history.length:
            return self.repair(self.origin())
        counts, means = self.history.site_means()
        usable = (counts > 0) & self.eligible(self.history.points)
        best = take(self.history.points, self.utility.best_row(means, usable))
        return self.at_last_level(best[:, 0])

    def at_last_level(self, points: Tensor) -> Tensor:
        """`points` `(..., d)` with any fidelity set to its last level."""
        return points if self.levels is None else self.levels.at(self.levels.without(points))

    def front_seen(self, count: int) -> Tensor:
        """`count` feasible sites along the Pareto front of their means, `(runs, count, d)`.

        Where none meets the limits, all are the one that comes closest.
        """
        closest = self.best_seen().unsqueeze(1)
        if not self.history.length:
            return closest.expand(-1, count, -1)
        (counts, means), points = self.history.site_means(), self.history.points
        usable = (counts > 0) & self.space.feasible(points) & self.utility.met(means)
        front = take(points, spread_rows(self.utility.values(means), usable, count))
        return front.where(usable.any(1)[:, None, None], closest)


def _working_values(utility: Utility, common_seeds: bool, history: History) -> Tensor:
    if not history.length:
        return history.told[..., : utility.outputs]
    return utility.working(history.told, history.points, history.groups(common_seeds), NEIGHBOURS)


@dataclass(frozen=True)
class Request:
    """Points to evaluate. The library clips, rounds and repairs them first.

    Under noise, a point that is asked for again is replicated. For an exact objective it is
    answered from the history, at no cost.

    Args:
        points: in the unit cube, `(runs, m, d)` in float64.
        wanted: which of them to evaluate, `(runs, m)`; None for all.
        incumbent: the method's answer if the run ended now, `(runs, d)`; None leaves it as is.
            A `Stepwise` method's incumbent is its answer under noise.
        seeds: with common random numbers, a whole number for each point, `(runs, m)`. Equal
            numbers get equal seeds, and -1 gets one of its own. With None, the j-th replications
            of all points share a seed.

    Example:
        >>> class Ends(ko.methods.Stepwise):
        ...     def steps(self, task):
        ...         centre = task.origin()[:, None]
        ...         yield ko.methods.Request(torch.cat([centre - 0.5, centre + 0.5], 1))
        ...         return "Both ends were tried."
        >>> ko.minimize(sum, [(2, 6)], budget=5, method=Ends(), noisy=False).history.value.tolist()
        [2.0, 6.0]
    """

    points: Tensor
    wanted: Tensor | None = None
    incumbent: Tensor | None = None
    seeds: Tensor | None = None


class Search(ABC):
    """The state of a method on one task, with `ask` and `tell`.

    Write one if the method can go on while results are pending; otherwise `Stepwise` is simpler.

    Args:
        task: the problem, kept as `self.task`.

    Attributes:
        ending: why the search has stopped by itself; None while it goes on.

    Example:
        >>> class Draws(ko.methods.Search):
        ...     def ask(self, count):
        ...         streams = self.task.streams.at("draw", self.task.history.length)
        ...         return ko.methods.Request(streams.uniform(count, self.task.space.dimension))
        ...     def tell(self, request, values):
        ...         pass
        >>> class Blind(ko.methods.Method):
        ...     def start(self, task):
        ...         return Draws(task)
        >>> len(ko.Study([(0, 1)], method=Blind()).ask(4))
        4
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self.ending: str | None = None

    @abstractmethod
    def ask(self, count: int) -> Request | None:
        """The next points, or None if it has ended or must wait for results.

        `count` evaluations could start at once. A method may ask for more or fewer.
        """

    @abstractmethod
    def tell(self, request: Request, values: Tensor) -> None:
        """Take the objective `(runs, m)` of a finished request, with any penalty for the limits.

        It is infinite where a point failed, was not wanted or lay beyond the budget.
        """

    def recommend(self) -> Tensor:
        """The answer under noise, `(runs, d)`. Asking for it must not change the search."""
        return self.task.best_seen()

    def front(self, count: int) -> Tensor:
        """For several objectives, `count` trade-offs `(runs, count, d)`, perhaps with repeats."""
        return self.task.front_seen(count)

    def fallbacks(self) -> Tensor | None:
        """Safer points than the answer, `(runs, k, d)`, in order of rising cost and safety.

        With limits, the confirmation turns to the next when it refutes one, and last to the start.
        """
        return None

    def revised(self, candidate: Tensor) -> Tensor | None:
        """Points `(runs, k, d)` to try in place of the confirmation's `candidate` `(runs, d)`.

        The first is the best guess in view of the confirmation's replications so far, and the rest
        are ever safer. By default they are the candidate itself and the `fallbacks`.
        """
        fallbacks = self.fallbacks()
        return None if fallbacks is None else torch.cat([candidate.unsqueeze(1), fallbacks], 1)

    def rivals(self) -> Tensor | None:
        """Points `(runs, k, d)` that may be better than the answer after all; repeats are ignored.

        The confirmation compares them and the start with the answer, under the same seeds.
        """
        return None

    def doubts_limits(self) -> Tensor:
        """In which runs `(runs,)` a limit may decide the answer.

        Only those keep a larger share of the budget for the confirmation.
        """
        return torch.full_like(self.task.room, self.task.utility.has_limits, dtype=torch.bool)

    def headroom(self, answer: Tensor) -> Tensor:
        """A 90 % bound `(runs,)` on how much is left to gain over `answer` `(runs, d)`.

        It is in the objective's units, and NaN where the search cannot know. Asking for it must
        not change the search.
        """
        return torch.full_like(self.task.room, math.nan, dtype=torch.float64)

    def why_no_headroom(self, answer: Tensor) -> str:
        """For the first run, the end of the sentence "The headroom is unknown: ...", if any."""
        return ""

    def dropped(self) -> Tensor | None:
        """The levels of fidelity that each run has found misleading and given up, `(runs, L)`."""
        return None

    def snapshot(self) -> dict[str, Any] | None:
        """Plain numbers from which `restore` goes on; None if the search has to be replayed."""
        return None

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go on from a snapshot, given the history as it was then."""
        raise ValueError(f"{type(self).__name__} takes no snapshot.")


class Method(ABC):
    """The base of all optimizers. It holds options, and starts a `Search` for each task.

    Make a subclass a frozen dataclass: stored studies and comparisons know it by its fields.
    Most methods derive from `Stepwise`, which supplies `start`.

    Attributes:
        uses_model: whether it fits a model, and so deals with limits on outputs and judges by
            itself whether the objective is noisy.
        finds_fronts: whether it serves several objectives, which it reads in `task.history`.
        chooses_levels: whether it serves a `Fidelity`, by the coordinate that `task.levels` names.
        serves_statistics: whether under noise it serves goals that are no plain means. It must
            then replicate its points, and read the history anew at every step.
        seeks_optimum: whether it has an answer, on whose confirmation evaluations are spent.

    Example:
        >>> class ByDimension(ko.methods.Method):
        ...     def start(self, task):
        ...         few = task.space.dimension <= 3
        ...         method = ko.methods.NelderMead() if few else ko.methods.DifferentialEvolution()
        ...         return method.start(task)
        >>> ko.minimize(sum, [(0, 1)] * 5, budget=30, method=ByDimension()).nfev
        30
    """

    uses_model: ClassVar[bool] = False
    finds_fronts: ClassVar[bool] = False
    chooses_levels: ClassVar[bool] = False
    serves_statistics: ClassVar[bool] = False
    seeks_optimum: ClassVar[bool] = True

    @abstractmethod
    def start(self, task: Task) -> Search:
        """Begin a search, or refuse a task that this method cannot handle."""
