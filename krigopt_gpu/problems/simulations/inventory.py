"""The (s, S) inventory of Law and Kelton, Simulation Modeling and Analysis.

At the start of each month a stock below s is ordered up to S. The order arrives in the second
half of that month. Customers come at random and wait for what is out of stock.
"""

import functools
import math

import numpy as np
import torch
from scipy import stats
from torch import Tensor

from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import running_totals, totals
from krigopt_gpu.problems.problem import Arguments
from krigopt_gpu.problems.simulations.replications import (
    enough_events,
    point_by_point,
    replicate_in_chunks,
)
from krigopt_gpu.space import Integer

MONTHS = 120
FIRST_STOCK = 60
CUSTOMERS_PER_MONTH = 10
SIZES = (1, 2, 2, 3, 3, 4)  # equally likely
ORDER_COST, UNIT_COST, HOLDING_COST, BACKLOG_COST = 32, 3, 1, 5

_CUSTOMERS = enough_events(MONTHS * CUSTOMERS_PER_MONTH)
_EXPECTED_DEMAND = MONTHS * CUSTOMERS_PER_MONTH * sum(SIZES) / len(SIZES)
# A month's demand reaches this with a chance below 1e-16.
_MOST_DEMAND = 128
_MOST_STOCK = 10_000


def problem() -> Arguments:
    """The problem of choosing the policy with the least cost."""
    return {
        "fun": monthly_cost,
        "space": {"s": Integer(1, 60), "S": Integer(10, 100)},
        "true_value": expected_cost,
        "optimum": 118.07568511121949,
        "optimum_at": [26, 62],
    }


def fill_rate_problem() -> Arguments:
    """The problem of least cost among the policies that serve 95 % of the demand at once."""
    return problem() | {
        "fun": cost_and_fill_rate,
        "true_value": expected_cost_and_fill_rate,
        "objective": "cost",
        "limits": {"fill_rate": (0.95, None)},
        "optimum": 124.64936267274288,
        "optimum_at": [41, 74],
    }


def monthly_cost(x: Tensor, seed: Tensor) -> Tensor:
    """One replication `(m,)` of each policy `(m, 2)`."""
    return cost_and_fill_rate(x, seed)["cost"]


def cost_and_fill_rate(x: Tensor, seed: Tensor) -> dict[str, Tensor]:
    """The monthly cost, and one minus the units that had to wait over the expected demand."""
    return _named(replicate_in_chunks(_simulate, x, seed, _CUSTOMERS))


def expected_cost(x: Tensor) -> Tensor:
    """The exact mean of `monthly_cost` for whole-numbered policies."""
    return expected_cost_and_fill_rate(x)["cost"]


def expected_cost_and_fill_rate(x: Tensor) -> dict[str, Tensor]:
    """The exact means of `cost_and_fill_rate` for whole-numbered policies."""
    return _named(point_by_point(_expected, x).reshape(-1, 2))


def _named(totals: Tensor) -> dict[str, Tensor]:
    return {"cost": totals[:, 0] / MONTHS, "fill_rate": 1 - totals[:, 1] / _EXPECTED_DEMAND}


def _cost_rate(stock: Tensor) -> Tensor:
    return torch.maximum(HOLDING_COST * stock, -BACKLOG_COST * stock)


def _simulate(policy: Tensor, streams: Streams) -> Tensor:
    """The total cost and the units that had to wait, `(m, 2)`."""
    times, sizes = _customers(streams.at("customers"))
    demand = running_totals(sizes)
    starts = torch.arange(MONTHS, dtype=torch.float64, device=policy.device).repeat(len(policy), 1)
    orders = _orders(policy, demand.gather(1, torch.searchsorted(times, starts, right=True) - 1))
    arrivals = starts + (1 + streams.at("lead times").uniform(MONTHS)) / 2
    next_customer = torch.searchsorted(times, arrivals)

    # The stock as each customer leaves it, charged until the next customer comes ...
    stock = running_totals(totals(orders, next_customer, sizes.shape[1]).sub_(sizes)).add_(
        FIRST_STOCK
    )
    cost = _cost_rate(stock[:, :-1]).mul_(times.diff(dim=1)).sum(1)
    # ... and put right for the rest of each gap in which an order arrives.
    filled = FIRST_STOCK + running_totals(orders) - demand.gather(1, next_customer - 1)
    change = _cost_rate(filled) - _cost_rate(filled - orders)
    cost += (change * (times.gather(1, next_customer) - arrivals)).sum(1)
    cost += torch.where(orders > 0, ORDER_COST + UNIT_COST * orders, 0.0).sum(1)
    waited = torch.minimum(stock.neg_().clamp_min_(0), sizes).sum(1)
    return torch.stack([cost, waited], 1)


def _customers(streams: Streams) -> tuple[Tensor, Tensor]:
    """Times and sizes `(m, n)`. The first customer, and all at the horizon, ask for nothing."""
    # The whole part of a uniform number picks the size; its fraction is uniform again.
    draws = streams.uniform(_CUSTOMERS).mul_(len(SIZES))
    sizes = draws.new_tensor(SIZES)[draws.long()]
    gaps = draws.frac_().neg_().log1p_().div_(-CUSTOMERS_PER_MONTH)
    gaps[:, 0], gaps[:, -1], sizes[:, 0] = 0.0, MONTHS, 0.0
    times = running_totals(gaps).clamp_max_(MONTHS)
    return times, sizes.masked_fill_(times == MONTHS, 0.0)


def _orders(policy: Tensor, demand: Tensor) -> Tensor:
    """The units ordered each month, given the demand before its start; both `(m, MONTHS)`."""
    target = policy[:, 1:]
    trigger = policy.amin(1, keepdim=True)
    months = torch.searchsorted(demand, FIRST_STOCK - trigger, right=True)
    # An order in one month fixes the month of the next. Doubling the jumps lists them all.
    jump = torch.searchsorted(demand, demand + (target - trigger), right=True)
    jump = torch.nn.functional.pad(jump, (0, 1), value=MONTHS)
    while months.shape[1] < MONTHS:
        months, jump = torch.cat([months, jump.gather(1, months)], 1), jump.gather(1, jump)
    ordered_so_far = demand.gather(1, months.clamp_max(MONTHS - 1)) + (target - FIRST_STOCK)
    units = ordered_so_far.diff(dim=1, prepend=torch.zeros_like(target))
    return demand.new_zeros(jump.shape).scatter_(1, months, units)[:, :MONTHS]


@functools.cache
def _demand_laws() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The law of a month's demand, and the time spent at each demand before and after delivery."""
    customers = np.arange(_MOST_DEMAND)
    size_law = np.bincount(SIZES) / len(SIZES)
    totals = [(customers == 0).astype(float)]
    for _ in customers[1:]:
        totals.append(np.convolve(totals[-1], size_law)[:_MOST_DEMAND])

    def law_at(time: np.ndarray) -> np.ndarray:
        return stats.poisson.pmf(customers, CUSTOMERS_PER_MONTH * time[:, None]) @ np.array(totals)

    nodes, weights = np.polynomial.legendre.leggauss(24)
    delivered, weights = (nodes + 1) / 2, weights / 4
    early, late = law_at(delivered / 2), law_at((1 + delivered) / 2)
    after = (weights * delivered) @ late
    return law_at(np.ones(1))[0], weights @ (early + late) - after, after


@functools.lru_cache(maxsize=2**14)
def _expected(trigger: float, target: float) -> np.ndarray:
    """What `_simulate` returns on average, from the Markov chain of the stock at month starts."""
    if not target.is_integer() or max(abs(trigger), abs(target)) > _MOST_STOCK:
        raise ValueError(
            f"The exact inventory cost needs a whole number S, and s and S within "
            f"±{_MOST_STOCK:,}, not s={trigger!r} and S={target!r}."
        )
    month, before, after = _demand_laws()
    trigger = math.ceil(min(trigger, target))
    stock = np.arange(min(trigger, 0) - 2 * _MOST_DEMAND, max(target, FIRST_STOCK) + 1)
    ordering, full = stock < trigger, stock == target
    law = (stock == FIRST_STOCK).astype(float)
    opened, refilled = np.zeros_like(law), np.zeros_like(law)
    for _ in range(MONTHS):
        opened += law
        law = np.where(ordering, 0.0, law) + full * law[ordering].sum()
        refilled += law
        law = _minus_demand(law, month)
    months_at = _minus_demand(opened, before) + _minus_demand(refilled, after)
    cost = months_at @ _cost_rate(torch.from_numpy(stock)).numpy()
    cost += opened @ (ordering * (ORDER_COST + UNIT_COST * (target - stock)))
    short = (np.array(SIZES) - stock.clip(0)[:, None]).clip(0).mean(1)
    return np.array([cost, CUSTOMERS_PER_MONTH * months_at @ short])


def _minus_demand(stock_law: np.ndarray, demand_law: np.ndarray) -> np.ndarray:
    return np.convolve(stock_law, demand_law[::-1])[_MOST_DEMAND - 1 :]
