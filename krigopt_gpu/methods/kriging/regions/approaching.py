"""The last approach onto noisy limits: short steps from a point that has been replicated.

This is Newton's method for the root of each limit. The steps go across the limits and not along
them, so what the replications have shown of the models' bias still holds where they end.
"""

import torch
from torch import Tensor

from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.regions.newton import LocalStep, Room
from krigopt_gpu.methods.kriging.step.objective import best_of
from krigopt_gpu.methods.kriging.surrogates.local import LocalModels
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.quadratic_programs import lowest_within
from krigopt_gpu.numerics.tensors import lengths


class Approach:
    """The tangents of the local `models` at `point` `(runs, d)`.

    Steps are measured in each variable's width. In the region's own coordinates they would follow
    its long axes, along which the limits hardly change.
    """

    def __init__(self, task: Task, models: LocalModels, point: Tensor) -> None:
        self._task, self._point, ellipsoid = task, point.unsqueeze(1), models.ellipsoid
        self._kinds, self._widths = ellipsoid.kinds, ellipsoid.widths.unsqueeze(1)
        self._step = LocalStep(task, models)
        # At the point itself, its many replications have put a dent into the models.
        offsets = torch.diag_embed(torch.full_like(ellipsoid.widths, TUNING.curvature_span))
        local = ellipsoid.to_local(self._point)[..., : self._kinds.size]
        slopes = models.gradients(local + torch.cat([offsets, -offsets], 1)).mean(1)
        slopes = slopes @ ellipsoid.inverse
        self._gradient, self._normals = (slopes * self._widths).tensor_split([1], 1)
        self._pull = -self._step.prices.unsqueeze(1) @ self._normals

    def keeping(self, margin: float) -> Tensor:
        """The nearest point `(runs, 1, d)` that just keeps so many deviations from the limits."""
        room, point = self._step.room(self._point, margin), self._point
        # A point that is safer than it has to be may go a width or so towards the binding limits.
        pull = self._pull / lengths(self._pull).clamp_min(1e-100)
        even, low, high = torch.ones_like(pull), point / 2, (1 + point) / 2
        for _ in range(TUNING.newton_steps):  # each is at most a width long
            steps = lowest_within(pull, even, self._normals, self._left(point, room))[0]
            steps = steps / lengths(steps).clamp_min(1.0)
            moves = (steps * self._widths) @ self._kinds.ordered.mT
            point, pull = (point + moves).clamp(low, high), 0 * pull
        return self._rounded(point, room) if self._kinds.discrete else point

    def _rounded(self, point: Tensor, room: Room) -> Tensor:
        """The cheapest of many random roundings that keeps the margin, else the closest."""
        draws = self._task.streams.at("approach").uniform(TUNING.nearby_points, self._kinds.size)
        moves = ((draws - 0.5) * self._kinds.spacing) @ self._kinds.ordered.mT
        points = self._task.repair(point + moves)
        low, high = self._left(points, room)
        beyond = torch.maximum(low, -high).clamp_min(0.0).sum(-1)
        costs = (self._steps_to(points) @ self._gradient.mT)[..., 0]
        return best_of(points, -costs - 1e6 * beyond)[0]

    def _left(self, points: Tensor, room: Room) -> Room:
        used = self._steps_to(points) @ self._normals.mT
        return room[0] - used, room[1] - used

    def _steps_to(self, points: Tensor) -> Tensor:
        return (points - self._point) @ self._kinds.ordered / self._widths
