"""What it takes to run other people's models and acquisition functions inside the loop."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import torch
from botorch.exceptions.warnings import BotorchWarning
from linear_operator.utils.warnings import NumericalWarning
from torch import Tensor

from krigopt_gpu.numerics.derivatives import weighted_gradient
from krigopt_gpu.numerics.streams import SEED_LIMIT, Streams
from krigopt_gpu.process_state import kept_filters

# torch's generators belong to the process, so studies in threads take turns.
_TURN = threading.RLock()


def seeds_of(streams: Streams) -> list[int]:
    """A seed for each run."""
    return streams.integers(SEED_LIMIT).tolist()


@contextmanager
def hosting(seed: int, device: torch.device) -> Iterator[None]:
    """Autograd on, torch's generators seeded, and no warnings of jitter; all undone afterwards."""
    gpus = [device.index] if device.type == "cuda" else []
    with _TURN, torch.random.fork_rng(gpus, device_type="cuda"), torch.enable_grad():
        torch.default_generator.manual_seed(seed)
        for gpu in gpus:
            torch.cuda.default_generators[gpu].manual_seed(seed)
        with kept_filters():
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

    def vjp(slopes: Tensor) -> Tensor:
        return weighted_gradient(values_at, slopes, points).nan_to_num(0.0, 0.0, 0.0)

    return values_at(points).detach(), vjp
