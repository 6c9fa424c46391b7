"""The chance that a scattered setting breaks a constraint, or a limit on an output."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.engine.goal_arguments import Limits
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.robust.scatter import Scatter
from krigopt_gpu.space.constraints import Constraints, listed

_PROBES = 16


class Risk:
    """Tells which perturbed points break the `constraints`, or have outputs outside `limits`."""

    def __init__(self, scatter: Scatter, constraints: Any, limits: Limits | None) -> None:
        self._scatter, self._given = scatter, listed(constraints)
        self._limits = Goal.checked(None, False, limits).limits
        space = scatter.space
        unit = Streams.for_runs(0, device=space.device).uniform(_PROBES, space.dimension)[0]
        self._constraints = Constraints(
            self._given, space.variables, self._to_points, space.to_numbers(unit)
        )

    def __bool__(self) -> bool:
        return bool(self._given or self._limits)

    def __repr__(self) -> str:
        return f"constraints={len(self._given)}, limits={self._limits}"

    def broken(self, points: Tensor, outputs: Mapping[str, Tensor]) -> Tensor:
        """Which `points` `(m, k, D)` break any, given their `outputs`, each `(m, k)`."""
        broken = torch.zeros_like(points[..., 0], dtype=torch.bool)
        if self._constraints.source:
            rows = points.flatten(0, 1).to(self._scatter.space.device)
            met = self._constraints.met(self._constraints.excess(rows))
            broken |= ~met.to(broken).view_as(broken)
        for name, (low, high) in self._limits.items():
            if name not in outputs:
                raise ValueError(
                    f"limits names {name!r}, but fun returns the outputs {list(outputs)}."
                )
            broken |= ~((low <= outputs[name]) & (outputs[name] <= high))
        return broken

    def _to_points(self, numbers: np.ndarray) -> list[Any]:
        return [self._scatter.to_user(row) for row in numbers.tolist()]
