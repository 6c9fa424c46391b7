"""The end of a noisy run with several objectives: fresh replications along the front."""

import torch
from torch import Tensor

from krigopt_gpu.engine.confirmation import Confirmation
from krigopt_gpu.methods.core.protocol import Request, Search
from krigopt_gpu.numerics.tensors import take

_POINTS_PER_OBJECTIVE = 15
_LEAST_REPLICATIONS = 2


def front_size(objectives: int, replications: int | None = None) -> int:
    """How many points a noisy front has at most, given the fresh `replications` to share."""
    most = _POINTS_PER_OBJECTIVE * objectives
    return most if replications is None else min(most, max(1, replications // _LEAST_REPLICATIONS))


class FrontConfirmation(Confirmation):
    """Spends the reserve in one round, evenly on the `candidates`, which are the search's front."""

    def resume(self, slots: Tensor, partners: Tensor) -> None:
        super().resume(slots, partners)
        self.candidates = take(self._task.history.points, slots)

    def next_round(self, sizes: Tensor, left: Tensor, search: Search) -> Request | None:
        assert self.candidates is not None
        made = 0 if self.slots is None else self.slots.shape[1]
        count = min(int(sizes.max()) - made, int(left.max()))
        if count <= 0:
            return None
        turns = torch.arange(made, made + count, device=left.device) % self.candidates.shape[1]
        return Request(self.candidates[:, turns])

    def answer(self) -> Tensor:
        assert self.candidates is not None
        return self.candidates[:, 0]

    def _usual_size(self, budget: int, in_doubt: bool) -> int:
        return max(super()._usual_size(budget, in_doubt), budget // 4)

    def _for_chances(self) -> int:
        return 0  # no single point gets enough
