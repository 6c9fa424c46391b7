"""Evaluations that were asked for and are not made as asked. Only a study, one run, has them."""

import torch
from torch import Tensor

from krigopt_gpu.engine.batch import Batch


def withdraw(batch: Batch, slot: int, charged: bool) -> None:
    """Take back a pending evaluation and any charge. The search gets no value for it."""
    _take_back(batch, slot)
    batch.intake.charge(-int(charged) * _only(batch, slot))
    if _is_first_probe(batch, slot):
        batch.noise.probe = batch.noise.probe[:, :0]


def replace(batch: Batch, slot: int, point: Tensor, charged: bool) -> None:
    """Let `point` `(1, 1, d)` be pending in a new slot, instead of the point in `slot`.

    Models learn from the new point. A search that waits for the old one is told the new value.
    """
    if _is_first_probe(batch, slot):  # what cannot be repeated cannot be shown to be exact
        batch.noise.declare_noisy()
    _take_back(batch, slot)
    wanted = torch.ones(1, 1, dtype=torch.bool, device=point.device)
    new = batch.history.append(point, wanted, torch.ones_like(batch.spent), repeat=True)
    if batch.task.common_seeds:
        batch.history.note_seeds(new, batch.history.seed[:, slot : slot + 1].clone())
    intake = batch.intake
    if charged:  # it may have been run at another level of fidelity
        intake.charge(_only(batch, int(new)) - _only(batch, slot))
    intake.open = [(request, new.where(slots == slot, slots)) for request, slots in intake.open]


def _take_back(batch: Batch, slot: int) -> None:
    batch.history.withdraw(slot)
    batch.intake.refunded = True
    if (slots := batch.confirming) is None:
        batch.ending = None  # the space is no longer used up; another ending is found again
    else:
        batch.confirmation.keep(slots[0] != slot)


def _only(batch: Batch, slot: int) -> Tensor:
    """1 in that slot and 0 in the others, `(1, length)`."""
    slots = torch.arange(batch.history.length, device=batch.spent.device)
    return (slots == slot).long().unsqueeze(0)


def _is_first_probe(batch: Batch, slot: int) -> bool:
    noise = batch.noise
    return noise.probing and bool((noise.probe == slot).any())
