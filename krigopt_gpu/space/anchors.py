"""Feasible points found in advance: proof of feasibility, and the fallback of a failed repair."""

import math
import time
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from krigopt_gpu.importing import deferred
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space.faces import Faces
from krigopt_gpu.space.region import Region

optimize = deferred("scipy.optimize")
spatial = deferred("scipy.spatial")

MOST_LISTED = 20_000

_ENOUGH = 32
_ROUNDS, _ROUNDS_BESIDE_FACES = 128, 8
_DRAWN_EACH = 512
_MOST_FLAT_VALUES = 64
_MOVED_EACH = 64
_MOVED_COORDINATES = 1024
_PATIENCE = 4.0  # seconds without any feasible point
_CATEGORY_WEIGHT = 100.0


class Anchors:
    """Feasible points of a region with these value `counts`; a ValueError if it has none.

    Args:
        homes: points `(h, d)` that may be feasible, or lie on `Faces` that are.
        settle: puts inactive coordinates at rest.

    Attributes:
        points: `(n, d)`.
        complete: whether they are all the feasible points there are.
    """

    _faces: Faces | None = None  # pickles from release 0.1.0 lack it

    def __init__(
        self,
        region: Region,
        counts: tuple[int, ...],
        homes: Tensor,
        settle: Callable[[Tensor], Tensor],
    ) -> None:
        self._region, self._settle = region, settle
        self.complete = 0 < math.prod(counts) <= MOST_LISTED
        self._ever_met = torch.zeros_like(region.constraints.equal)
        self._tried = 0
        self._faces = None if self.complete else self._search_faces(homes)
        self.points = self._list(counts) if self.complete else self._search(len(counts))
        if self._faces is not None:
            self.points = torch.cat([self.points, self._feasible(self._faces.points)])
        if not (len(self.points) or self.complete):
            self.points = self._feasible(homes)
        if not len(self.points):
            raise ValueError(self._why_empty())
        # A point keeps its categories wherever they admit a feasible point.
        self._weights = torch.where(region.ordered, 1.0, _CATEGORY_WEIGHT).cpu().numpy()
        self._tree = spatial.KDTree(self.points.cpu().numpy() * self._weights) if counts else None

    def repair(self, unit: Tensor) -> Tensor:
        """A feasible point near each of the infeasible `unit` `(n, d)`."""
        if self.complete:
            return self._nearest(unit)
        if self._faces is not None:
            return self._faces.nearer(unit, self._region.bisect(self._nearest(unit), unit))
        moved, arrived = self._region.approach(unit)
        if len(lost := unit[~arrived]):
            moved[~arrived] = self._region.bisect(self._nearest(lost), lost)
        return moved

    def _nearest(self, unit: Tensor) -> Tensor:
        assert self._tree is not None
        index = self._tree.query(unit.cpu().numpy() * self._weights)[1]
        return self.points[torch.from_numpy(index).to(unit.device)]

    def _feasible(self, unit: Tensor) -> Tensor:
        met = self._region.excess(unit) <= self._region.constraints.tolerance
        self._ever_met |= met.any(0)
        self._tried += len(unit)
        return self._settle(unit[met.all(1)])

    def _list(self, counts: tuple[int, ...]) -> Tensor:
        scales = self._region.scales
        grid = as_float64(list(np.ndindex(counts)), scales.low.device)
        unit = scales.snap(scales.to_unit(scales.low + grid * scales.step))
        return self._feasible(unit[(self._settle(unit) == unit).all(1)])

    def _search(self, dimension: int) -> Tensor:
        region = self._region
        streams = Streams.for_runs(0, device=region.ordered.device).at("anchors")
        moved = min(_MOVED_EACH, _MOVED_COORDINATES // dimension)
        found, give_up = [], time.monotonic() + _PATIENCE
        for attempt in range(_ROUNDS if self._faces is None else _ROUNDS_BESIDE_FACES):
            drawn = region.scales.snap(streams.at(attempt).uniform(_DRAWN_EACH, dimension)[0])
            found.append(self._feasible(drawn))
            if len(found[-1]) < _ENOUGH and attempt * moved < _DRAWN_EACH:
                found.append(self._feasible(region.approach(drawn[:moved])[0]))
            count = sum(map(len, found))
            if count >= _ENOUGH or (not count and time.monotonic() > give_up):
                break
        if count < _ENOUGH and len(region.constraints.matrix):
            found.append(self._feasible(region.approach(self._solve_linear())[0]))
        return torch.cat(found)

    def _search_faces(self, homes: Tensor) -> Faces | None:
        """The faces, if they meet rows without a slope that random points hardly ever do."""
        region, dimension = self._region, homes.shape[1]
        if not region.constraints.functions:
            return None
        streams = Streams.for_runs(0, device=homes.device).at("faces")
        drawn = region.scales.snap(streams.uniform(_DRAWN_EACH, dimension)[0])
        excess = region.excess(drawn)
        # A count or a flag takes few values.
        values = 1 + (excess.sort(0).values.diff(dim=0) > 0).sum(0)
        flat = values <= min(dimension + 1, _MOST_FLAT_VALUES)
        flat[: len(region.constraints.matrix)] = False
        if (excess[:, flat] <= 0).all(1).sum() >= _ENOUGH:
            return None
        tried = max(min(_MOVED_EACH, _MOVED_COORDINATES // dimension), 2)
        faces = Faces(region, flat, homes, drawn[:tried])
        return faces if len(faces.points) else None

    def _solve_linear(self) -> Tensor:
        """A point `(1, d)` that meets the linear constraints, if integer programming finds one."""
        region, scales = self._region, self._region.scales
        matrix, offset = region.constraints.matrix, region.constraints.offset
        corner = torch.zeros_like(scales.low).unsqueeze(0)
        length = torch.where(scales.step > 0, scales.step, scales.high - scales.low)
        room = offset - (matrix * region.to_numbers(corner)).sum(1)
        matrix = matrix[:, region.columns] * length
        norm = matrix.norm(dim=1).clamp_min(1e-300)
        solution = optimize.milp(
            np.zeros(len(length)),
            integrality=(scales.step > 0).cpu().numpy(),
            bounds=(0, ((scales.high - scales.low) / length).round().cpu().numpy()),
            constraints=((matrix / norm[:, None]).cpu().numpy(), -np.inf, (room / norm).tolist()),
            options={"time_limit": _PATIENCE / 2},
        ).x
        if solution is None:
            return scales.snap(corner)
        numbers = scales.low + as_float64(solution[None], length.device).clamp_min(0) * length
        return scales.snap(scales.to_unit(numbers))

    def _why_empty(self) -> str:
        rows = zip(self._region.constraints.source, self._ever_met.tolist(), strict=True)
        never = [f"constraints[{at}]" for at in sorted({at for at, met in rows if not met})]
        reason = f"none met {' or '.join(never)}" if never else "none met all of them at once"
        tried = "the space's" if self.complete else "a search through"
        return (
            f"The constraints leave no feasible point: of {tried} {self._tried:,} points, "
            f"{reason}. A function is met where it returns at most 0. Check the signs and the "
            "bounds; if the feasible set is only tiny, narrow the bounds around it."
        )
