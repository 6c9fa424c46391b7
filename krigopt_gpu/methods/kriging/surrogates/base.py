"""The surrogate of one output: its specification, its fitter and the fitted model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.numerics.tensors import rough_distances


@dataclass(frozen=True)
class FittedModel:
    """A fitted model of one output, for all runs. It holds until its fitter is used again.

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

    def noise_at(self, points: Tensor) -> Tensor:
        """One replication's variance `(runs, m)` at the site nearest to each of `points`."""
        distances = rough_distances(points, self.sites.points)
        distances.masked_fill_((self.sites.counts == 0).unsqueeze(1), torch.inf)
        return self.sites.noise.gather(1, distances.min(-1).indices)


class SurrogateFitter(ABC):
    """Keeps a model of one output fitted from step to step.

    It replaces its tensors instead of changing them, so that a shallow copy is independent.

    Attributes:
        closed_form: whether it can do without autograd.
        saved: the names of its state, for a snapshot.
    """

    closed_form = True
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
        """A fitter for each output: the objectives, and then those that are limited."""
        objectives, limited = task.utility.split(range(task.utility.outputs))
        specs = [self] * len(objectives) + [self.for_limits(at) for at in range(len(limited))]
        return [spec.start(task) for spec in specs]

    def for_limits(self, number: int | None = None) -> "SurrogateSpec":
        """The kind for the limited output of that number; for None, one without a link."""
        return self
