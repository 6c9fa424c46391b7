"""One move of the trust region: to the local models' best point.

Under limits this is sequential quadratic programming (Nocedal and Wright, 2006, chapter 18).
"""

import math

import torch
from torch import Tensor

from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.step.feasibility import confirming_noise, likely_to_fail
from krigopt_gpu.methods.kriging.step.objective import best_of
from krigopt_gpu.methods.kriging.surrogates.local import LocalModels
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.eigen import eigen
from krigopt_gpu.numerics.quadratic_programs import lowest_within
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import is_known_false, lengths, take

# The least and the greatest change of each limited output.
Room = tuple[Tensor, Tensor]


class LocalStep:
    """What the local models suggest, for the sum of the objectives with `weights` `(runs, k)`.

    The *Lagrangian* adds each limited output at its price: what the objective would gain if the
    limit gave way by one unit. A limit that is out of reach has none. Without limits it is the
    objective itself.

    Attributes:
        slopes: each output's gradient at the centre, in local coordinates, `(runs, outputs, o)`.
        prices: those of the limited outputs, `(runs, c)`.
        gradient: the Lagrangian's at the centre, in local coordinates, `(runs, 1, o)`.
        curvatures, directions: the eigenvalues `(runs, 1, o)` and vectors `(runs, o, o)` of its
            Hessian. That is taken across the region, so that a kink has one too.
    """

    def __init__(self, task: Task, models: LocalModels, weights: Tensor | None = None) -> None:
        self._task, self._models, ellipsoid = task, models, models.ellipsoid
        self._failed = task.history.has_failures
        size, span = ellipsoid.kinds.size, TUNING.curvature_span
        offsets = torch.diag_embed(torch.full_like(ellipsoid.widths, span))
        gradients = models.bends(torch.cat([0 * offsets[:, :1], offsets, -offsets], 1))
        self.slopes = gradients[:, 0]
        self._weights = torch.ones_like(offsets[:, 0, :1]) if weights is None else weights
        self.prices = self._penalties = self._weights[:, :0]
        self._held = self.prices.unsqueeze(1)
        if models.limited:
            self._set_prices()
        self._factors = torch.cat([self._weights, self.prices], 1)
        lagrangian = (self._factors[:, None, :, None] * gradients).sum(2)
        self.gradient, ahead, behind = lagrangian.split([1, size, size], 1)
        hessian = (ahead - behind) / (2 * span)
        hessian = (hessian + hessian.mT) / 2 + ellipsoid.curvature_of_bounds(self.gradient)
        curvatures, self.directions = eigen(hessian)
        self.curvatures = curvatures.unsqueeze(1)

    def lowest(
        self, streams: Streams, approach: Tensor | float, margin: float
    ) -> tuple[Tensor, Tensor]:
        """The best point `(runs, 1, d)` in the region, and what the Lagrangian gains `(runs, 1)`.

        Args:
            approach: the share of the way to a bound that it may go, perhaps `(runs, 1, 1)`.
            margin: in deviations, how far the limited outputs keep from their limits.
        """
        ellipsoid, space, slopes = self._models.ellipsoid, self._task.space, self.slopes
        kinds, point, local = ellipsoid.kinds, ellipsoid.point, torch.zeros_like(self.gradient)
        room, held = self.room(point, margin), self._held
        dampings = local.new_tensor(TUNING.dampings).unsqueeze(-1)
        # Newton's step knows nothing of constraints, failures and choices.
        blind = space.constrained or self._failed or kinds.has_choices
        for number in range(TUNING.newton_steps):
            if number:
                whole = ellipsoid.to_local(point)
                local, slopes = whole[..., : kinds.size], self._models.gradients(whole)[:, 0]
            length = lengths(self._factors.unsqueeze(1) @ slopes)
            if self._models.limited:  # in a corner the Lagrangian has no slope at all
                length = length.maximum(0.01 * lengths(slopes[:, :1]))
            damped = self.curvatures.clamp_min(0.0) + dampings * length + 1e-150
            steps, held = self._steps(point, slopes, self.directions, damped, room, approach, held)
            trials = local + steps
            if blind:
                trials = torch.cat([trials, local + self._random_steps(streams.at(number))], 1)
            points = ellipsoid.to_points(trials / lengths(trials).clamp_min(1.0), approach)
            if blind:
                points = self._made_feasible(point, points, streams.at(number, "choices"))
            points = torch.cat([point, points], 1)
            rooms = self.room(points, margin)
            merit, best = self._merit(points, rooms).max(1, keepdim=True)
            point, room = take(points, best), (take(rooms[0], best), take(rooms[1], best))
            if not blind and is_known_false(best):  # the next trials would be the same
                break
        if self._failed:  # from amid failures no step leads out
            point = self._task.best_seen().unsqueeze(1).where(merit.isneginf().unsqueeze(-1), point)
        gain = -self.change(point)[0] if self._models.limited else merit
        return point, gain.nan_to_num(neginf=0.0).clamp_min(0.0)

    def rounded(self, point: Tensor, streams: Streams, margin: float) -> Tensor:
        """The best feasible point `(runs, 1, d)` on the steps around `point` `(runs, 1, d)`."""
        task, kinds, count = self._task, self._models.ellipsoid.kinds, TUNING.nearby_points
        if not kinds.discrete:
            return task.repair(point)
        reach = torch.linspace(0, 2, count, dtype=point.dtype, device=point.device)
        for number in range(TUNING.newton_steps):
            moves = (streams.at(number).uniform(count, kinds.size) - 0.5) * kinds.spacing
            points = task.repair(point + (moves * reach.unsqueeze(-1)) @ kinds.ordered.mT)
            point = best_of(points, self.merit(points, margin, strict=True))[0]
        return point

    def merit(self, points: Tensor, margin: float, strict: bool = False) -> Tensor:
        """By how much `points` `(runs, m, d)` cautiously beat the centre; −∞ where they fail.

        Going beyond a limit's `margin` costs more than it gains; if `strict`, far more.
        """
        return self._merit(points, self.room(points, margin), 1e6 if strict else 1)

    def saving(self, point: Tensor) -> Tensor:
        """The `merit` `(runs, 1)` of `point` `(runs, 1, d)` over the centre's, without caution.

        It is in the objective's own units, so that it compares with that of other models.
        """
        saving = -self._models.change(point, self._weights)[0]
        if self._models.limited:
            before, after = (self.room(e, 0.0) for e in (self._models.ellipsoid.point, point))
            saving += self._penalty(before) - self._penalty(after)
        return saving * self._models.unit

    def change(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and deviation `(runs, m)` of the Lagrangian's change from the centre."""
        return self._models.change(points, self._factors)

    def room(self, points: Tensor, margin: float) -> Room:
        """The least and the greatest change `(runs, m, c)` that keeps each output's `margin`.

        A band that is too narrow for the margin leaves only its middle.
        """
        if (model := self._models.limited) is None:
            return points[..., :0], points[..., :0]
        (mean, deviation), (low, high) = model.predict(points), model.limits.unbind(-1)
        if margin:
            if self._task.noisy:
                deviation = deviation.hypot(confirming_noise(self._task, model.one_value).sqrt())
            kept = (margin * deviation).fmin((high - low) / 2)
            low, high = low + kept, high - kept
        return (low - mean).movedim(0, -1), (high - mean).movedim(0, -1)

    def excess(self, points: Tensor, margin: float) -> Tensor:
        """How far each limited output lies beyond its `margin` at `points`, `(runs, m, c)`."""
        low, high = self.room(points, margin)
        return torch.maximum(low, -high).clamp_min(-1e6)

    def slack(self, point: Tensor) -> Tensor:
        """What `point` `(runs, 1, d)` pays for its distance from the limits, `(runs, 1)`."""
        if not self._models.limited:
            return 0 * point[..., 0]
        return (-self.excess(point, 0.0)[:, 0].clamp_max(0.0) * self.prices.abs()).sum(1, True)

    def noise(self) -> tuple[Tensor, ...]:
        """`LocalModel.noise` of the Lagrangian: three variances `(runs, 1)`."""
        return (self._factors.square().unsqueeze(1) @ self._models.noise())[:, 0].split(1, 1)

    def _merit(self, points: Tensor, room: Room, strictness: float = 1) -> Tensor:
        mean, deviation = self._models.change(points, self._weights)
        merit = mean.add_(deviation, alpha=TUNING.step_deviations).neg_()
        if self._models.limited:
            merit.sub_(self._penalty(room), alpha=strictness)
        merit = merit.nan_to_num_(-math.inf)
        if not self._failed:
            return merit
        return merit.masked_fill_(likely_to_fail(self._task, points), -math.inf)

    def _penalty(self, room: Room) -> Tensor:
        beyond = torch.maximum(room[0], -room[1]).clamp_min_(0.0)
        return beyond.mul_(self._penalties.unsqueeze(1)).sum(-1)

    def _set_prices(self) -> None:
        """They are the multipliers of a step that is about one radius long."""
        centre, count = self._models.ellipsoid.point, self._weights.shape[1]
        length = lengths(self._weights.unsqueeze(1) @ self.slopes[:, :count]).clamp_min(1e-9)
        damped = length.expand(-1, -1, self.slopes.shape[-1])
        axes = torch.diag_embed(torch.ones_like(damped[:, 0]))
        low, high = room = self.room(centre, TUNING.margins[0])
        # The limits on which the centre lies are likely to go on binding.
        near = 0.1 * lengths(self.slopes[:, count:]).mT
        guess = (high.abs() < near).double() - (low.abs() < near).double()
        guess = torch.nn.functional.pad(guess, (0, damped.shape[-1]))
        self._held = self._steps(centre, self.slopes, axes, damped, room, 1.0, guess)[1]
        self.prices = self._held[:, 0, : self.slopes.shape[1] - count]
        alone = length[:, 0] / lengths(self.slopes[:, count:])[..., 0].clamp_min(1e-9)
        self._penalties = 2 * self.prices.abs().maximum(alone)

    def _steps(
        self,
        point: Tensor,
        slopes: Tensor,
        axes: Tensor,
        curvatures: Tensor,
        room: Room,
        approach: Tensor | float,
        guess: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """Newton's steps `(runs, m, o)` from `point`, and the multipliers of limits and bounds.

        The `curvatures` `(runs, m, o)` are along the columns of `axes` `(runs, o, o)`. The
        multipliers of a similar step serve as a `guess`.
        """
        count, ellipsoid, slopes = self._weights.shape[1], self._models.ellipsoid, slopes @ axes
        gradient, normals = self._weights.unsqueeze(1) @ slopes[:, :count], slopes[:, count:]
        if not self._models.limited:
            return -(gradient / curvatures) @ axes.mT, gradient[..., :0]
        # From far outside, a step makes good the same share of each miss: as much as is in reach.
        low, high = room
        shares = lengths(normals).mT / torch.maximum(low, -high).clamp_min(0.0)
        share = shares.nan_to_num(1.0).amin(-1, keepdim=True).clamp(1e-9, 1.0)
        low, high = low.minimum(low * share), high.maximum(high * share)
        made = (point - ellipsoid.point) @ ellipsoid.kinds.ordered
        down, up = (end - made for end in ellipsoid.reach(approach))
        ends = torch.cat([low, down], -1), torch.cat([high, up], -1)
        normals = torch.cat([normals, ellipsoid.axes @ axes], 1)
        steps, multipliers = lowest_within(gradient, curvatures, normals, ends, guess)
        return steps @ axes.mT, multipliers

    def _random_steps(self, streams: Streams) -> Tensor:
        size, count, like = self.gradient.shape[-1], TUNING.wide_points, self.gradient
        radii = torch.logspace(-1.5, -0.2, count, dtype=like.dtype, device=like.device)
        return streams.normal(count, size) * radii.unsqueeze(-1) / math.sqrt(size)

    def _made_feasible(self, point: Tensor, trials: Tensor, streams: Streams) -> Tensor:
        """The trials with the choices of `point` or others, and inside the constraints."""
        task, kinds = self._task, self._models.ellipsoid.kinds
        trials = torch.where(kinds.choices, point, trials)
        trials = kinds.with_other_choices(trials, streams.uniform(*trials.shape[1:]), 0.5)
        return trials.where(task.space.feasible(trials).unsqueeze(-1), task.repair(trials))
