"""Whether the objective is noisy."""

import math
from typing import Literal

import torch
from torch import Tensor

from krigopt_gpu.engine.confirmation import confirmation_size
from krigopt_gpu.engine.repeats import best_site, telling_sites
from krigopt_gpu.methods.core.noise import differing, repeats_agree, shows_noise
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.numerics.tensors import take

Noise = bool | Literal["probe"] | None

# A model looks for noise again when the results have grown by this factor.
_LOOK_GROWTH = 1.2
_LEAST_FOR_LAST_PROBE = 10
# A probe repeats up to so many points beside the best one.
_MOST_BESIDE = 3


class NoiseWatch:
    """Decides whether the objective is noisy. Nothing else sets `task.noisy`.

    Noise shows when two evaluations at one point disagree in any output. A *probe* is a repeat
    made to find that out, and until one says otherwise there is no noise. The first repeats the
    first success. Noise may be confined to a part of the space, so later ones repeat the best
    point: while the search can still recover, while a confirmation still fits, and at the end.

    Where no probe may be spent, a model looks for noise in the results instead. It can take a
    rugged objective for a noisy one, so repeats that agree overrule it.

    Args:
        noisy: True or False if known, "probe" to find out. None leaves it to a model if the
            method `uses_model`, and means "probe" if not, or if shared seeds or levels of fidelity
            could hide the noise.

    Attributes:
        watching: whether the objective may yet turn out to be noisy.
        probing: whether the first probe's result is still to come.
        original: the slot of the first success `(runs, 1)`, -1 until there is one.
        probe: the slots `(runs, m)` of the latest probe; m is 0 until one is asked.
        once: whether no probe follows the first: without an optimum, and in a search that the
            first release began.
    """

    saved = ("watching", "probing", "once", "original", "probe", "_results", "_probed_at", "_looks")

    def __init__(self, task: Task, noisy: Noise, uses_model: bool) -> None:
        self._task = task
        visible = uses_model and not task.common_seeds and task.levels is None
        self.probing = noisy == "probe" or (noisy is None and not visible)
        self.watching = self.probing or noisy is None
        self.original = torch.full_like(task.history.size, -1).unsqueeze(1)
        self.probe = self.original[:, :0]
        self.once = False
        # How many results each run has, and how many it had at its latest probe.
        self._results = self._probed_at = torch.zeros_like(self.original)
        # The results at which a model looks next, and whether it has looked before the reserve.
        self._looks = [2 * task.space.dimension + 4, False]
        task.noisy = False if self.probing else None if noisy is None else bool(noisy)

    @property
    def has_probed(self) -> bool:
        return self.probe.shape[1] > 0

    def look(self, at_reserve: bool) -> None:
        """Let a model look for noise, at growing intervals and before the reserve is spent."""
        if self._task.noisy is not None:
            return
        results, (due, looked) = int(self._task.history.site_counts().sum(1).min()), self._looks
        if results >= due or (at_reserve and not looked):
            self._looks = [max(due, math.ceil(_LOOK_GROWTH * results)), at_reserve]
            if shows_noise(self._task):
                self._task.noisy = True

    def due(self, budget: int | None) -> bool:
        """Whether a probe should be asked for now, ahead of the search."""
        if self.probing:
            return not self.has_probed and bool((self.original >= 0).any())
        return self._doubting and bool(self._past_a_mark(budget).any())

    def reserve(self, budget: int | None) -> Tensor | int:
        """How many evaluations each run keeps for the probes after the first, `(runs,)`."""
        if self.once or not self._doubting or budget is None or budget < _LEAST_FOR_LAST_PROBE:
            return 0
        ahead = sum((self._probed_at < mark for mark in _marks(budget)), 1)
        return ((self.original >= 0) * ahead)[:, 0]

    def next_probe(self, budget: int | None, left: Tensor) -> Tensor:
        """The slots `(runs, m)` to repeat for a `due` probe, with `left` `(runs,)` to spend."""
        if self.probing:
            return self.original
        due = self._past_a_mark(budget)
        self._probed_at = torch.where(due, self._results, self._probed_at)
        extra = min(_MOST_BESIDE, budget // 20) if budget else _MOST_BESIDE
        sites = telling_sites(self._task, 1 + extra)
        spare = (left - self.reserve(budget)).unsqueeze(1)
        return torch.where(due & ((sites >= 0).cumsum(1) <= spare), sites, -1)

    def last_probe(self, budget: int | None, left: Tensor) -> Tensor | None:
        """The slots `(runs, 1)` to repeat when the search is over; None if there is no need.

        An answer that has no repeat yet gets one, and the budget's last evaluation is not wasted.
        """
        task, affordable = self._task, budget is None or budget >= _LEAST_FOR_LAST_PROBE
        if not (self._doubting and affordable and task.history.length):
            return None
        changed = task.history.visits.gather(1, best_site(task))[:, 0] == 1
        wanted = (left == 1) | (changed & (left > 0))
        sites = torch.where(wanted.unsqueeze(1), telling_sites(task, 1), -1)
        return sites if (sites >= 0).any() else None

    def is_probe(self, slots: Tensor) -> bool:
        """Whether these `slots` `(runs, m)` are the latest probe."""
        return torch.equal(slots, self.probe)

    def observe(self, slots: Tensor) -> None:
        """Look at the finished `slots` `(runs, m)`: for a success to repeat, and for noise."""
        if self._doubting:
            self._results = self._results + (slots >= 0).sum(1, keepdim=True)
        if self._doubting and (self.original < 0).any():
            done = self._task.history.objective(slots).isfinite()
            # Settings changed by hand may break a constraint, and must not be asked for.
            done &= self._task.eligible(take(self._task.history.points, slots.clamp_min(0)))
            first = slots.gather(1, done.long().argmax(1, keepdim=True))
            found = done.any(1, keepdim=True) & (self.original < 0)
            self.original = torch.where(found, first, self.original)
        self.compare_repeats(slots)

    def compare_repeats(self, slots: Tensor) -> None:
        """Declare noise if one of `slots` `(runs, m)` differs from the first result at its site."""
        if not self.watching:
            return
        task = self._task
        if (differing(task.history, slots.clamp_min(0)) & (slots >= 0)).any():
            self.declare_noisy()
        elif self.probing and self.has_probed:
            self.probing = bool(task.history.pending(self.probe).any())
        elif task.noisy and repeats_agree(task.history).all():
            task.noisy, self.once = False, True

    def declare_noisy(self) -> None:
        """Count the objective as noisy from now on: a repeat or the user has shown it."""
        self._task.noisy, self.watching, self.probing = True, False, False

    @property
    def _doubting(self) -> bool:
        """Whether the objective counts as exact only because no probe has shown noise."""
        return self.watching and self._task.noisy is False and (self.probing or not self.once)

    def _past_a_mark(self, budget: int | None) -> Tensor:
        """Which runs `(runs, 1)` have passed one of the `_marks` since their latest probe."""
        marks = self._results.new_tensor(_marks(budget))
        return ((self._probed_at < marks) & (marks <= self._results)).any(1, keepdim=True)


def _marks(budget: int | None) -> list[int]:
    """The numbers of results after which the best point is repeated during the search."""
    if budget is None:
        return [15 * 4**step for step in range(10)]
    early, late = budget // 3, budget - confirmation_size(budget) - 2 * _MOST_BESIDE
    return [early, late] if budget >= 50 else [early] if budget >= 20 else []
