"""A petrol station that chooses how often the tanker comes and how large its tank is."""

import heapq
import math

import numpy as np
from torch import Tensor

from krigopt_gpu.problems.problem import Arguments
from krigopt_gpu.problems.simulations.replications import replicate_on_host

DAYS = 30
PUMPS, PUMP_FLOW = 4, 20  # litres per minute
CAR_GAP = 0.8  # minutes
PURCHASES = (10, 20, 30, 30, 40, 40, 50, 60)  # litres, equally likely
LOAD, TANKER_FLOW, FIRST_FILL, REOPENING_STOCK = 900, 300, 900, 100

_MINUTES = DAYS * 24 * 60
_LEAST_GAP = 60  # seconds


def problem() -> Arguments:
    """The problem of choosing the delivery interval and the tank size; its optimum is unknown."""
    space = {"tanker_gap": (600, 1500), "tank": (1000, 5000)}
    return {"fun": profit, "space": space, "maximize": True}


def profit(x: Tensor, seed: Tensor) -> Tensor:
    """One replication `(m,)` of each row: the seconds between tankers, and the tank's litres."""
    return replicate_on_host(_profit, x, seed)


def _profit(random: np.random.Generator, gap: float, volume: float) -> float:
    if not (gap >= _LEAST_GAP and volume >= FIRST_FILL):
        raise ValueError(
            f"Tankers must be at least {_LEAST_GAP} s apart and the tank must hold {FIRST_FILL} l, "
            f"not {gap:g} s and {volume:g} l."
        )
    arrivals = np.sort(random.uniform(0, _MINUTES, random.poisson(_MINUTES / CAR_GAP)))
    purchases = random.choice(PURCHASES, len(arrivals))
    gaps = random.uniform(0.9, 1.1, math.ceil(_MINUTES / (0.9 * gap / 60))) * gap / 60
    tankers = gaps.cumsum()[gaps.cumsum() < _MINUTES]
    # Once the first litres are in, the tanker stays ahead of the pumps.
    fills = (tankers + REOPENING_STOCK / TANKER_FLOW).tolist()
    bought, left = _trade(arrivals.tolist(), purchases.tolist(), fills, volume)
    sold = FIRST_FILL + bought - left
    tank_cost = 0.25 * volume * DAYS + 60 * volume ** (2 / 3)
    return sold - 0.5 * (bought + FIRST_FILL) - tank_cost - 112.5 * len(tankers)


def _trade(
    arrivals: list[float], purchases: list[int], fills: list[float], volume: float
) -> tuple[float, float]:
    """The litres bought, and those left at the end. A stock below zero is owed to a car."""
    upcoming = iter([*fills, math.inf])
    fill, stock, bought = next(upcoming), float(FIRST_FILL), 0.0
    pumps, closing, reopening = [0.0] * PUMPS, 0.0, 0.0
    for arrival, litres in zip([*arrivals, _MINUTES], [*purchases, 0], strict=True):
        if closing < arrival < reopening and litres:
            continue
        start = max(arrival, pumps[0], reopening)
        while fill <= start and fill < math.inf:
            load = min(LOAD, volume - max(stock, 0.0))
            fill, stock, bought = next(upcoming), stock + load, bought + load
        if start >= _MINUTES:
            break
        stock -= litres
        if stock <= 0:
            closing, reopening, start = start, fill, fill
        heapq.heapreplace(pumps, start + litres / PUMP_FLOW)
    return bought, max(stock, 0.0)
