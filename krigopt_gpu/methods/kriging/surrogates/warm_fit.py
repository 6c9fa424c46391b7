"""Warm-started estimation of the hyperparameters."""

from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.gp.fit.estimate import best_start
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.quasi_newton import Minimum, Objective, descend


class WarmFit(NamedTuple):
    """Parameters `(..., runs, k)` and their curvature, after so many `fits`.

    One more site moves the best parameters little, so a step or two keep up with them. Fresh
    starts, at growing intervals, find the better optima that appear meanwhile.

    Attributes:
        loss: where the latest descent ended, `(..., runs)`.
        past_loss: a moving average of that.
        news: how many results have come since the last step of the search.
    """

    parameters: Tensor
    inverse_hessian: Tensor
    loss: Tensor
    past_loss: Tensor
    fits: int
    news: int

    @classmethod
    def unfitted(cls, device: torch.device) -> "WarmFit":
        """The state before the first fit."""
        nothing = torch.zeros(0, dtype=torch.float64, device=device)
        return cls(nothing, nothing, nothing, nothing, 0, 0)

    @property
    def stale(self) -> bool:
        """Whether the next fit should be a fresh one."""
        due, gap = 0, float(TUNING.first_gap)
        while due < self.fits:
            due, gap = due + int(gap), gap * TUNING.gap_growth
        return due == self.fits

    @property
    def due(self) -> bool:
        """Whether to fit at all. Later in a run, that pays only after several new sites."""
        pause = min(1 + self.fits // TUNING.first_gap, TUNING.longest_pause)
        return self.stale or self.fits % pause == 0

    def outdated(self) -> "WarmFit":
        """The same parameters as a start for a fresh fit, after which the intervals are short."""
        return self._replace(fits=min(self.fits, 1) * TUNING.first_gap)

    def skipped(self) -> "WarmFit":
        """The same parameters for one more step."""
        return self._replace(fits=self.fits + 1)

    def warm(self, objective: Objective, low: Tensor, high: Tensor) -> "WarmFit":
        """A few steps on from here; only one while results come singly."""
        found = descend(
            objective,
            self.parameters,
            low,
            high,
            steps=1 if self.news == 1 else TUNING.warm_steps,
            tolerance=TUNING.tolerance,
            inverse_hessian=self.inverse_hessian,
        )
        return self._moved_to(found)

    def fresh(self, objective: Objective, starts: Tensor, low: Tensor, high: Tensor) -> "WarmFit":
        """The best fit from `starts` `(s, ..., runs, k)`.

        BFGS takes about k steps to learn the curvature. Only the first fit may take more.
        """
        most = TUNING.fresh_steps
        steps = min(max(starts.shape[-1], most // 2), most) if self.fits else most
        found = descend(objective, starts, low, high, steps=steps, tolerance=TUNING.tolerance)
        return self._moved_to(best_start(found))

    def refit(self, objective: Objective, start: Tensor, low: Tensor, high: Tensor) -> "WarmFit":
        """A warm fit, or if it is stale a fresh one, from here and from `start`."""
        if not self.stale:
            return self.warm(objective, low, high)
        starts = [start.expand_as(low)] + [self.parameters] * (self.fits > 0)
        return self.fresh(objective, torch.stack(starts), low, high)

    def _moved_to(self, found: Minimum) -> "WarmFit":
        loss = found.value.clamp_max(1e12)
        past_loss = (
            loss.lerp(self.past_loss, TUNING.loss_memory)
            if self.fits
            else (1 - TUNING.loss_memory) * loss
        )
        return WarmFit(
            found.point, found.inverse_hessian, loss, past_loss, self.fits + 1, self.news
        )
