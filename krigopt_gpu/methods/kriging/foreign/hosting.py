"""What it takes to run other people's models and acquisition functions inside the loop."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.exceptions.warnings import BotorchWarning
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal
from linear_operator import to_linear_operator
from linear_operator.utils.warnings import NumericalWarning
from torch import Tensor

from krigopt_gpu.numerics.streams import SEED_LIMIT, Streams


def seeds_of(streams: Streams) -> list[int]:
    """A seed for each run."""
    return streams.integers(SEED_LIMIT).tolist()


@contextmanager
def hosting(seed: int, device: torch.device) -> Iterator[None]:
    """Autograd on, torch's generators seeded, and no warnings of jitter; all undone afterwards."""
    gpus = [device.index] if device.type == "cuda" else []
    with torch.random.fork_rng(gpus, device_type="cuda"), torch.enable_grad():
        for generator in [
            torch.default_generator,
            *(torch.cuda.default_generators[g] for g in gpus),
        ]:
            generator.manual_seed(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BotorchWarning)
            warnings.simplefilter("ignore", NumericalWarning)
            yield


def run_by_run(
    functions: Sequence[Callable[[Tensor], Tensor]], points: Tensor
) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
    """Each run's function, from `(m, 1, d)` to `(m, ...)`, at its `points` `(runs, m, d)`.

    Returns:
        The values `(runs, m, ...)`, and a function from slopes in them to the gradient in the
        points. That evaluates the functions again, since most values are never differentiated.
    """

    def values_at(points: Tensor) -> Tensor:
        pairs = zip(functions, points.unsqueeze(-2), strict=True)
        return torch.stack([function(own) for function, own in pairs])

    def pull_back(slopes: Tensor) -> Tensor:
        with torch.enable_grad():
            inputs = points.detach().requires_grad_()
            values = values_at(inputs)
            if not values.requires_grad:
                return torch.zeros_like(points)
            (gradient,) = torch.autograd.grad(values, inputs, slopes, materialize_grads=True)
        return gradient.nan_to_num(0.0, 0.0, 0.0)

    return values_at(points).detach(), pull_back


class Gaussian(Model):
    """A BoTorch model of one output that is given by its mean and covariance.

    Attributes:
        noise: the variance of one observation, `(..., 1)`.
    """

    num_outputs = 1

    def __init__(self, noise: Tensor) -> None:
        super().__init__()
        self.noise = noise

    @property
    def batch_shape(self) -> torch.Size:
        return self.noise.shape[:-1]

    @abstractmethod
    def joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The latent mean `(..., q)` and covariance `(..., q, q)` at `points` `(..., q, d)`."""

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> GPyTorchPosterior:
        mean, covariance = self.joint(X)
        if observation_noise:
            covariance = covariance + torch.diag_embed(self.noise.expand_as(mean))
        posterior = GPyTorchPosterior(MultivariateNormal(mean, to_linear_operator(covariance)))
        return posterior if posterior_transform is None else posterior_transform(posterior, X)
