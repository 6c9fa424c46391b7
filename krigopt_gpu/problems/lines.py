"""Production lines: faster stations finish more jobs, and cost more."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from torch import Tensor

from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.problems import chains
from krigopt_gpu.problems.replications import point_by_point
from krigopt_gpu.problems.tandem import Tandem

LONG = Tandem(capacity=10, horizon=1000.0)
SHORT = Tandem(capacity=11, horizon=100.0)

_STATION_COSTS = (1.0, 5.0, 9.0, 13.0)


def profit(x: Tensor, seed: Tensor) -> Tensor:
    """One replication `(m,)` of the long line at the service rates `x` `(m, stations)`."""
    return _profit_of(LONG.throughput(x, seed), x)


def expected_profit(x: Tensor) -> Tensor:
    """The exact mean of `profit`."""
    return _profit_of(LONG.expected_throughput(x), x)


def queueing_network(x: Sequence[float]) -> tuple[sparse.csr_array, Callable[[np.ndarray], float]]:
    """The long line as a model for `MarkovObjective`: its generator, and the profit given π."""
    rates = as_float64(x)
    if rates.dim() != 1 or not 1 <= len(rates) <= len(_STATION_COSTS):
        raise ValueError(f"x must hold the service rates of 1 to 4 stations, not {x!r}.")
    generator, finishing = LONG.chain(rates.tolist())
    return generator, lambda law: _profit_of(as_float64(law @ finishing), rates).item()


def steady_profit(x: Tensor) -> Tensor:
    """The long line's exact profit in the steady state."""

    def solve(*rates: float) -> float:
        generator, measure = queueing_network(rates)
        return measure(chains.stationary(generator))

    return point_by_point(solve, x)


def _profit_of(throughput: Tensor, rates: Tensor) -> Tensor:
    """10000 · throughput / (1 + Σ cᵢ μᵢ) − 400."""
    costs = rates.new_tensor(_STATION_COSTS[: rates.shape[-1]])
    return 1e4 * throughput / (1 + (rates * costs).sum(-1)) - 400


def short_profit(x: Tensor, seed: Tensor) -> Tensor:
    """One replication of the short line, which pays 10 i for each unit of rate at station i."""
    return _short_profit_of(SHORT.throughput(x, seed), x)


def expected_short_profit(x: Tensor) -> Tensor:
    """The exact mean of `short_profit`."""
    return _short_profit_of(SHORT.expected_throughput(x), x)


def _short_profit_of(throughput: Tensor, rates: Tensor) -> Tensor:
    costs = rates.new_tensor(range(1, rates.shape[-1] + 1))
    return 100 * throughput - 10 * (rates * costs).sum(-1) - 200
