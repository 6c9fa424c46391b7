"""One move of the trust region: to the local models' best point, and into their curvature.

Under limits this is sequential quadratic programming (Nocedal and Wright, 2006, chapter 18).
"""

import math

import torch
from torch import Tensor

from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.step.feasibility import confirming_noise, likely_to_fail
from krigopt_gpu.methods.kriging.step.objective import best_of
from krigopt_gpu.methods.kriging.surrogates.local import LocalModels
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.quadratic_programs import lowest_within
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import lengths


class LocalStep:
    """What the local models suggest, for the sum of the objectives with `weights` `(runs, k)`.

    The *Lagrangian* adds each limited output at its price: what the objective would gain if the
    limit gave way by one unit. A limit that is out of reach has none. Without limits it is the
    objective itself.

    Attributes:
        gradient: the Lagrangian's at the centre, in local coordinates, `(runs, 1, o)`.
        curvatures, directions: the eigenvalues `(runs, 1, o)` and vectors `(runs, o, o)` of its
            Hessian. That is taken across the region, so that a kink has one too.
    """

    def __init__(self, task: Task, models: LocalModels, weights: Tensor | None = None) -> None:
        self._task, self._models, ellipsoid = task, models, models.ellipsoid
        self._failed = bool((task.history.status == Status.FAILED).any())
        size, span = ellipsoid.kinds.size, TUNING.curvature_span
        offsets = torch.diag_embed(torch.full_like(ellipsoid.widths, span))
        gradients = models.gradients(torch.cat([0 * offsets[:, :1], offsets, -offsets], 1))
        self._slopes = gradients[:, 0]
        self._weights = torch.ones_like(offsets[:, 0, :1]) if weights is None else weights
        self._prices = self._penalties = self._weights[:, :0]
        if models.limited:
            self._set_prices()
        self._factors = torch.cat([self._weights, self._prices], 1)
        lagrangian = (self._factors[:, None, :, None] * gradients).sum(2)
        self.gradient, ahead, behind = lagrangian.split([1, size, size], 1)
        hessian = (ahead - behind) / (2 * span)
        hessian = (hessian + hessian.mT) / 2 + ellipsoid.curvature_of_bounds(self.gradient)
        curvatures, self.directions = torch.linalg.eigh(hessian)
        self.curvatures = curvatures.unsqueeze(1)

    def lowest(self, streams: Streams, approach: float, margin: float) -> tuple[Tensor, Tensor]:
        """The best point `(runs, 1, d)` in the region, and what the Lagrangian gains `(runs, 1)`.

        Args:
            approach: the share of the way to a bound that it may go.
            margin: in deviations, how far the limited outputs keep from their limits.
        """
        ellipsoid, space, slopes = self._models.ellipsoid, self._task.space, self._slopes
        kinds, point = ellipsoid.kinds, ellipsoid.centre.unsqueeze(1)
        merit, local = self.merit(point, margin), torch.zeros_like(self.gradient)
        dampings = local.new_tensor(TUNING.dampings).unsqueeze(-1)
        # Newton's step knows nothing of constraints, failures and choices.
        blind = space.constrained or self._failed or kinds.has_choices
        for number in range(TUNING.newton_steps):
            if number:
                whole = ellipsoid.to_local(point)
                local, slopes = whole[..., : kinds.size], self._models.gradients(whole)[:, 0]
            length = lengths(self._factors.unsqueeze(1) @ slopes)
            damped = self.curvatures.clamp_min(0.0) + dampings * length + 1e-150
            steps = self._steps(point, slopes @ self.directions, damped, margin)[0]
            trials = local + steps @ self.directions.mT
            if blind:
                trials = torch.cat([trials, local + self._scatter(streams.at(number))], 1)
            points = ellipsoid.to_points(trials / lengths(trials).clamp_min(1.0), approach)
            if blind:
                points = self._made_feasible(point, points, streams.at(number, "choices"))
            merits = torch.cat([merit, self.merit(points, margin)], 1)
            point, merit = best_of(torch.cat([point, points], 1), merits)
        if self._failed:  # from amid failures no step leads out
            point = self._task.best_seen().unsqueeze(1).where(merit.isneginf().unsqueeze(-1), point)
        gain = -self.change(point)[0] if self._models.limited else merit
        return point, gain.nan_to_num(neginf=0.0).clamp_min(0.0)

    def rounded(self, point: Tensor, streams: Streams, margin: float) -> Tensor:
        """The best feasible point `(runs, 1, d)` on the levels around `point` `(runs, 1, d)`."""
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
        mean, deviation = self._models.change(points, self._weights)
        merit = -mean - TUNING.step_deviations * deviation
        if self._models.limited:
            penalty = self.excess(points, margin).clamp_min(0.0) * self._penalties.unsqueeze(1)
            merit -= penalty.sum(-1) * (1e6 if strict else 1)
        merit = merit.nan_to_num_(-math.inf)
        if not self._failed:
            return merit
        return merit.masked_fill_(likely_to_fail(self._task, points), -math.inf)

    def change(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and deviation `(runs, m)` of the Lagrangian's change from the centre."""
        return self._models.change(points, self._factors)

    def excess(self, points: Tensor, margin: float) -> Tensor:
        """How far each limited output lies beyond its `margin` at `points`, `(runs, m, c)`."""
        return self._excess(points, margin)[0]

    def slack(self, point: Tensor) -> Tensor:
        """What `point` `(runs, 1, d)` pays for its distance from the limits, `(runs, 1)`."""
        if not self._models.limited:
            return 0 * point[..., 0]
        return (-self.excess(point, 0.0)[:, 0].clamp_max(0.0) * self._prices.abs()).sum(1, True)

    def noise(self) -> tuple[Tensor, ...]:
        """`LocalModel.noise` of the Lagrangian: three variances `(runs, 1)`."""
        each = torch.stack([model.noise for model in self._models.each], 1)
        return (self._factors.square().unsqueeze(1) @ each)[:, 0].split(1, 1)

    def stretch(self, step: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """The map `(runs, o, o)` that fits the region to the curvature, and its size `(runs, 1)`.

        The region stays as wide as its steps are long, and wide enough for the Lagrangian's rise
        across it to show through the noise. The more results average the noise, the less it takes.

        Args:
            step: the usual length of a step, in radii, `(runs, 1)`.
            noise: the deviation of one value, `(runs, 1)`.
        """
        models, size, fastest = self._models, self.gradient.shape[-1], TUNING.fastest_growth
        averaging = (size / (models.nearby + 4 * size).sqrt()) ** TUNING.averaging_power
        rise = self.curvatures.clamp_min(0.0).mean(-1) / 2
        wanted = (noise * averaging / rise.clamp_min(1e-9)).sqrt()
        growth = wanted.maximum(TUNING.radius_over_step * step).sqrt().clamp(1 / fastest, fastest)
        growth = growth.masked_fill(models.flat, fastest)

        sizes = self.curvatures.abs()
        # Curvature that is slight beside the rest, or beside the slope, is not known well.
        slight = sizes.mean(-1, keepdim=True).maximum(0.3 * lengths(self.gradient))
        logs = (sizes + TUNING.slight_curvature * slight + 1e-300).log()
        turn = (logs.mean(-1, keepdim=True) - logs) * TUNING.shape_rate / 2
        factors = turn.exp().clamp(1 / fastest, fastest) * growth.unsqueeze(-1)
        return (self.directions * factors) @ self.directions.mT, growth

    def _set_prices(self) -> None:
        """They are the multipliers of a step that is about one radius long."""
        centre, count = self._models.ellipsoid.centre.unsqueeze(1), self._weights.shape[1]
        length = lengths(self._weights.unsqueeze(1) @ self._slopes[:, :count]).clamp_min(1e-9)
        damped = length.expand(-1, -1, self._slopes.shape[-1])
        self._prices = self._steps(centre, self._slopes, damped, TUNING.margins[0])[1][:, 0]
        alone = length[:, 0] / lengths(self._slopes[:, count:])[..., 0].clamp_min(1e-9)
        self._penalties = 2 * self._prices.abs().maximum(alone)

    def _steps(
        self, point: Tensor, slopes: Tensor, curvatures: Tensor, margin: float
    ) -> tuple[Tensor, Tensor]:
        """Newton's steps `(runs, m, o)` from `point`, and the limits' multipliers `(runs, m, c)`.

        `slopes` `(runs, outputs, o)` are along the axes of the `curvatures` `(runs, m, o)`.
        """
        count = self._weights.shape[1]
        gradient = self._weights.unsqueeze(1) @ slopes[:, :count]
        if not self._models.limited:
            return -gradient / curvatures, gradient[..., :0]
        excess, side = self._excess(point, margin)
        normals = side.mT * slopes[:, count:]
        # One step can make good only so much, and must not spoil the other limits by trying more.
        excess = excess.minimum(lengths(normals).mT)
        steps, multipliers = lowest_within(gradient, curvatures, normals, excess)
        return steps, multipliers * side

    def _excess(self, points: Tensor, margin: float) -> tuple[Tensor, Tensor]:
        """`excess`, and whether the upper limit (1) or the lower (−1) is the nearer."""
        columns = []
        for model in self._models.limited:
            mean, deviation = model.predict(points)
            noise = confirming_noise(self._task, model.one_value) * (self._task.noisy is not False)
            low, high = model.limits.unbind(-1)
            beyond = torch.maximum(mean - high, low - mean).clamp_min(-1e6)
            side = 2 * (mean - high >= low - mean).to(mean.dtype) - 1
            columns.append((beyond + margin * (deviation.square() + noise).sqrt(), side))
        excess, sides = (torch.stack(each, -1) for each in zip(*columns, strict=True))
        return excess, sides

    def _scatter(self, streams: Streams) -> Tensor:
        size, count, like = self.gradient.shape[-1], TUNING.wide_points, self.gradient
        radii = torch.logspace(-1.5, -0.2, count, dtype=like.dtype, device=like.device)
        return streams.normal(count, size) * radii.unsqueeze(-1) / math.sqrt(size)

    def _made_feasible(self, point: Tensor, trials: Tensor, streams: Streams) -> Tensor:
        """The trials with the choices of `point` or others, and inside the constraints."""
        task, kinds = self._task, self._models.ellipsoid.kinds
        trials = torch.where(kinds.choices, point, trials)
        trials = kinds.with_other_choices(trials, streams.uniform(*trials.shape[1:]), 0.5)
        return trials.where(task.space.feasible(trials).unsqueeze(-1), task.repair(trials))
