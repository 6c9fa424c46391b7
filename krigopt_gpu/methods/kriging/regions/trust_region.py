"""The trust region: evaluate a round of points, fit the local models, move and reshape."""

import math

import torch
from torch import Tensor

from krigopt_gpu.gp.kernels.local import COMPONENTS
from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.core.noise import differing, repeats_agree
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.allocation.seeds import Seeds
from krigopt_gpu.methods.kriging.allocation.visits import Visits, round_size, seeds_per_visit
from krigopt_gpu.methods.kriging.regions.ellipsoid import Ellipsoid, VariableKinds
from krigopt_gpu.methods.kriging.regions.filling import far_from_all
from krigopt_gpu.methods.kriging.regions.newton import LocalStep
from krigopt_gpu.methods.kriging.regions.polling import Polls
from krigopt_gpu.methods.kriging.regions.rounds import exact_round_size, simplexes, some_corners
from krigopt_gpu.methods.kriging.regions.shaping import reshaping
from krigopt_gpu.methods.kriging.regions.track_record import TrackRecord
from krigopt_gpu.methods.kriging.surrogates.local import LocalModels, capacity
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.hashing import earlier_equals, row_keys
from krigopt_gpu.numerics.tensors import quantile


class TrustRegion:
    """An ellipsoid for each run, which follows its local models downhill and along the limits.

    With several objectives, each move goes down another weighted sum of them.

    Attributes:
        rounds: how many were asked for.
        gain: the moving average of what a round gained by its models, for one evaluation, in the
            objective's units, `(runs, 1)`.
        step_length: the moving average of the steps, in radii, `(runs, 1)`.
        doubtful: in which runs `(runs, 1)` a limit may decide the answer.
    """

    saved = (
        *("rounds", "gain", "step_length", "doubtful", "_centre", "_shape", "_components"),
        *("_results_seen", "_simplexes", "_corners", "_sharing", "_resting"),
        *("_seeds", "_polls", "_record"),
    )

    def __init__(self, task: Task) -> None:
        self._task, self._kinds = task, VariableKinds(task)
        self._centre = task.at_last_level(task.origin())
        self._shape = self._kinds.first_shape(TUNING.first_width).expand(task.runs, -1, -1)
        self.rounds = self._simplexes = self._corners = 0
        self._seeds, self._polls = Seeds(task), Polls(task, self._kinds)
        self._record = TrackRecord(task)
        components = self._centre.new_tensor([*COMPONENTS.values()])
        self._components = components.repeat(task.runs, task.utility.outputs, 1)
        self.gain = self._results_seen = torch.zeros_like(self._centre[:, :1])
        self.step_length, self._sharing = self.gain + 1.0, self.gain != 0
        self._resting, self.doubtful = self._sharing, self._sharing | task.utility.has_limits

    @property
    def ellipsoid(self) -> Ellipsoid:
        return Ellipsoid(self._kinds, self._centre, self._shape)

    def exact(self) -> Tensor:
        """Which runs `(runs, 1)` have no noise, be it declared or not."""
        task = self._task
        return repeats_agree(task.history) if task.noisy else task.room.unsqueeze(1) >= 0

    def fit(self, refits: int | None = None) -> LocalModels:
        """The local models of the results so far, after so many steps of their components."""
        models = LocalModels(self._task, self.ellipsoid, self._components)
        for _ in range(self._refits() if refits is None else refits):
            models.refit()
        return models

    def begin(self, centre: Tensor, final: bool = False) -> None:
        """Place it before the first round. The results so far are no gain of its own.

        No round could correct the step of a `final` one, so it is smaller: its width lies between
        the spread of the best results and the error of their mean.
        """
        self.relocate(torch.ones_like(self.doubtful), centre)
        self._results_seen = self._results()
        if final:
            elite = (TUNING.elite_share * self._results_seen).clamp_min(1.0)
            self._shape = self._kinds.widened(self._shape / elite.sqrt().unsqueeze(-1))

    def relocate(self, chosen: Tensor, centre: Tensor) -> None:
        """Begin anew at `centre` `(runs, d)` in the `chosen` runs `(runs, 1)`."""
        self._centre = centre.where(chosen, self._centre)
        self._shape = self._first_shape().where(chosen.unsqueeze(-1), self._shape)
        self.step_length = self.step_length.masked_fill(chosen, 1.0)
        self._record.reset(chosen)

    def advance(self, models: LocalModels) -> None:
        """Move and reshape the regions of the runs that have new results."""
        task, ellipsoid, news = self._task, models.ellipsoid, self._results() - self._results_seen
        size, margin = self._kinds.size, TUNING.margins[0]
        least = 1 if _steps_suffice(task) else min(size, exact_round_size(size) - 1)
        enough = 2 * news > size if task.noisy else news >= least
        fresh = enough & (task.room > 0).unsqueeze(1)
        streams = task.streams.at("local", self.rounds)
        weights = -streams.at("weights").uniform(task.utility.objectives).log()
        step = LocalStep(task, models, weights / weights.sum(1, keepdim=True))
        point, gain = step.lowest(streams, TUNING.wall_approach, margin)
        length, share = ellipsoid.radius_of(point).clamp_max(1.0), torch.ones_like(news)
        if not task.noisy:
            length, share = length * self._record.trust(step), news / (2 * size + 2)
            point = step.rounded(point, streams.at("rounding"), margin)
            self._record.note(step, self._centre, point, fresh)
        length = self.step_length.lerp(length, 0.5)
        independent, slope, rough = step.noise()
        noise = (independent + TUNING.seed_noise_share * (slope + rough)).sqrt() * ~self.exact()
        stretch, growth = reshaping(step, models, length, noise, share)
        gain = gain * models.unit / news.clamp_min(1)

        self._centre = point[:, 0].where(fresh, self._centre)
        # A limit pushes variables towards their bounds, where a wide region misses an explosion.
        pushed = (step.prices != 0).any(1, keepdim=True)
        shape = ellipsoid.stretched(stretch, ellipsoid.narrowing(self._centre).where(pushed, 1.0))
        self._shape = shape.where(fresh.unsqueeze(-1), self._shape)
        self._components = models.next_components().where(fresh.unsqueeze(-1), self._components)
        self.step_length = (length / growth).where(fresh, self.step_length)
        self.gain = self.gain.lerp(gain, 0.5).where(fresh, self.gain)
        self._results_seen = self._results_seen + news * fresh
        # A seed used again spares two of d + 2 evaluations, but its slope averages out less.
        self._sharing = (size + 2) * slope < 2 * (independent + rough)
        # It also spares the repeat of the centre, which must first show whether there is noise.
        self._sharing &= differing(task.history).any(1, keepdim=True)
        if task.utility.has_limits:
            self.doubtful = (step.excess(point, TUNING.margins[-1]) > 0).any(-1)

    def restart(self, count: int) -> Tensor:
        """Which runs `(runs, 1)` have stalled on exact results, with `count` workers.

        At the next call they begin anew: by a coin's toss, far from all points, or at the best one
        that has been evaluated in between. There any scale may be the one that was missed.
        """
        if (resting := self._resting).any():
            streams = self._task.streams.at("restart", self.rounds)
            draw, far = 2 * streams.at("draw").uniform(1) - 1, far_from_all(self._task, streams, 1)
            self.relocate(resting, self._record.best().where(draw > 0, far[:, 0]))
            shape = self._kinds.first_shape(TUNING.first_width * 0.1 ** draw.clamp_min(0.0))
            self._shape = shape.where(resting.unsqueeze(-1), self._shape)
        self._resting = self._record.stalled(max(self._kinds.size + 2, count))
        self._record.reset(self._resting)
        return self._resting

    def propose(self, count: int, models: LocalModels | None) -> Visits:
        """The next round, with points for at least `count` workers."""
        visits = self._noisy_round(count, models) if self._task.noisy else self._exact_round(count)
        self.rounds += 1
        return visits

    def _noisy_round(self, count: int, models: LocalModels | None) -> Visits:
        task, size, exact = self._task, self._kinds.size + 2, self.exact()
        is_large = size * seeds_per_visit(task) >= TUNING.large_simplex
        least = 1 if self.rounds and is_large else 2
        numbers = range(self._simplexes, self._simplexes + max(least, math.ceil(count / size)))
        self._simplexes = numbers.stop
        points = simplexes(task, self.ellipsoid, numbers).flatten(1, 2)
        crowding = 0 * self.gain if models is None else models.nearby / capacity(task)
        each = round_size(task, crowding * ~exact, points.shape[1])
        visits, keys = Visits(points, each.expand(-1, points.shape[1])), row_keys(points)
        if task.common_seeds:
            seeds = self._seeds.of_round(numbers, size, each, self._sharing)
            visits, keys = visits._replace(seeds=seeds), keys + 2 * seeds
            visits = visits.only(earlier_equals(keys) == 0)
        else:  # two centres show the noise, and more would be wasted
            place = torch.arange(points.shape[1], device=points.device)
            visits = visits.only((place % size > 0) | (place < 2 * size))
        if exact.any():
            return self._polls.beside(visits, exact, polling=self.rounds % 2 == 1)
        return visits

    def _exact_round(self, count: int) -> Visits:
        """The centre and the next few corners: one exact value is worth a new step.

        The first round is a whole simplex. Fewer corners lie further in, where they show the slope.
        Where steps suffice, corners only stand in for a step to a known point, or fill workers.
        """
        task, size, first = self._task, self._kinds.size, self._corners
        lean = _steps_suffice(task)
        self._corners += max(count, exact_round_size(size) if self.rounds else size + 2 - lean) - 1
        radius = TUNING.probe_radius if self._corners - first <= size else 1.0
        if lean and not self.rounds:
            radius /= 2
        points = some_corners(task, self.ellipsoid, range(first, self._corners), radius)
        new = (task.history.find(points) < 0) & (earlier_equals(row_keys(points)) == 0)
        if lean and self.rounds:
            new[:, count:] &= ~new[:, :1]
        return Visits.once(points).only(new)

    def _refits(self) -> int:
        """The extra steps of the variance components in the first rounds, while they are new."""
        return TUNING.newton_steps - 1 if self.rounds <= TUNING.newton_steps else 0

    def _first_shape(self) -> Tensor:
        """The shape of a new region, which is small if the results have closed in on its centre.

        It holds a simplex's worth of exact results. Under noise or limits it holds half of all,
        since they may crowd where the global search is stuck.
        """
        task, history, kinds = self._task, self._task.history, self._kinds
        squares = ((history.points - self._centre.unsqueeze(1)) @ kinds.ordered).square().mean(-1)
        squares = squares.where((history.status == Status.DONE) & (squares > 0), math.nan)
        crowded = task.noisy or task.utility.has_limits
        share = 0.5 if crowded else min(1.0, (kinds.size + 1) / history.length)
        width = quantile(squares, share).nan_to_num(1.0).sqrt()
        return kinds.first_shape(width.clamp_max(TUNING.first_width))

    def _results(self) -> Tensor:
        history = self._task.history
        ended = (history.status == Status.DONE) | (history.status == Status.FAILED)
        return (ended & ~self._task.is_cheap(history.points)).sum(1, keepdim=True).double()


def _steps_suffice(task: Task) -> bool:
    """Whether a round needs no corners, since the residuals' slopes give the curvature too."""
    return task.utility.residuals > 0 and not task.utility.has_limits
