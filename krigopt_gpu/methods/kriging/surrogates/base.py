"""The surrogate of one output: its specification, its fitter and the fitted model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import rough_distances


@dataclass(frozen=True)
class FittedModel:
    """A fitted model of one output, for all runs. It holds until its fitter is used again.

    Limited outputs that were fitted together stand on a leading axis, which the shapes leave out.

    Attributes:
        model: has `moments(points)` and `joint(points)` for all runs; our criteria can rate it.
        sites: its data, on its scale, which may be a rising function of the output's. Their
            `noise` is the variance of one replication, 0 for an exact output.
        means: the model's mean at the sites, `(runs, n)`.
        ranges: the distances `(runs, d)` over which the output changes along each coordinate.
        smooth: which runs `(runs, 1)` take the output for as smooth as a polynomial, if any can.
        posterior: the solved equations, if the model is one exact Kriging model. Covariances
            between many points are cheap then.
        unit: what 1 on its scale is in the output's units near the lowest mean, `(runs, 1)`.
        limits: a limited output's limits on its scale, `(runs, 1, 2)`; None if they are the same.
        origin: the output's value at 0 on a warped scale, on which it is origin + unit (eᵑ − 1).
    """

    model: Any
    sites: Sites
    means: Tensor
    ranges: Tensor
    smooth: Tensor | None = None
    posterior: Posterior | None = None
    unit: Tensor | float = 1.0
    limits: Tensor | None = None
    origin: Tensor | float = 0.0

    def unwarped(self, values: Tensor) -> Tensor:
        """`values` on its scale, made linear in the output again. They are in units of `unit`."""
        return values.clamp_max(50.0).expm1() if isinstance(self.origin, Tensor) else values

    def mean_at(self, points: Tensor) -> Tensor:
        """The mean `(runs, m)`, without the cost of the deviation where that can be spared."""
        if self.posterior is None:
            return self.model.moments(points).mean
        return self.posterior.predictor.mean(points)

    def noise_at(self, points: Tensor) -> Tensor:
        """One replication's variance `(runs, m)` at the site nearest to each of `points`."""
        distances = rough_distances(points, self.sites.points)
        distances.masked_fill_((self.sites.counts == 0).unsqueeze(-2), torch.inf)
        return self.sites.noise.gather(-1, distances.min(-1).indices)


def is_endgame(task: Task) -> bool:
    """Whether all runs are so near the end of their budget that no new lead could be followed."""
    return task.most_room <= (1 - TUNING.endgame) * (task.budget or 0)


class SurrogateFitter(ABC):
    """Keeps a model of one output fitted from step to step.

    It replaces its tensors instead of changing them, so that a shallow copy is independent.

    Attributes:
        closed_form: whether it can do without autograd.
        outputs: the number of its output, or a slice of those that it fits together.
        saved: the names of its state, for a snapshot.
    """

    closed_form = True
    outputs: int | slice = 0
    saved: tuple[str, ...] = ()

    @abstractmethod
    def fit(self, sites: Sites, noisy: bool) -> FittedModel:
        """Update the parameters to the sites `(runs, n)`."""

    @abstractmethod
    def condition(self, sites: Sites) -> FittedModel:
        """The latest fit's parameters with other sites, given as in a `FittedModel`."""


class SurrogateSpec(ABC):
    """A kind of model, with its options. Subclasses are frozen dataclasses."""

    @abstractmethod
    def start(self, task: Task) -> SurrogateFitter:
        """A fitter for one output of the task."""

    def start_all(self, task: Task) -> list["SurrogateFitter"]:
        """The fitters of the objectives, and then those of the limited outputs."""
        first, end = task.utility.objectives, task.utility.outputs
        fitters = [self.start(task) for _ in range(first)]
        for number, fitter in enumerate(fitters):
            fitter.outputs = number
        for start in range(first, end, self.together):
            stop = min(start + self.together, end)
            fitters.append(self.for_limits(_chosen(start - first, stop - first)).start(task))
            fitters[-1].outputs = _chosen(start, stop)
        return fitters

    @property
    def together(self) -> int:
        """How many limited outputs one fitter can take as a batch."""
        return 1

    def for_limits(self, number: int | slice | None = None) -> "SurrogateSpec":
        """The kind for the limited outputs of that number; for None, one without a link."""
        return self


def _chosen(start: int, stop: int) -> int | slice:
    """One output alone gets no leading axis."""
    return start if stop == start + 1 else slice(start, stop)
