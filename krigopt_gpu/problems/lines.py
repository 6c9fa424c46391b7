"""Production lines: faster stations finish more jobs, and cost more."""

from torch import Tensor

from krigopt_gpu.problems.tandem import Tandem

LONG = Tandem(capacity=10, horizon=1000.0)
SHORT = Tandem(capacity=11, horizon=100.0)

_STATION_COSTS = (1.0, 5.0, 9.0, 13.0)


def profit(x: Tensor, seed: Tensor) -> Tensor:
    """One replication `(m,)` of the long line at the service rates `x` `(m, stations)`."""
    return profit_of(LONG.throughput(x, seed), x)


def expected_profit(x: Tensor) -> Tensor:
    """The exact mean of `profit`."""
    return profit_of(LONG.expected_throughput(x), x)


def profit_of(throughput: Tensor, rates: Tensor) -> Tensor:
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
