"""Four workstations in series with buffers between them, after Law and Kelton.

A design is the machines at each station, then the slots of each buffer. Raw parts never run out,
and a machine starts only when it can reserve a slot in the buffer after it.
"""

import functools

import numpy as np
from torch import Tensor

from krigopt_gpu.problems.markov import chains
from krigopt_gpu.problems.problem import Arguments
from krigopt_gpu.problems.simulations.replications import point_by_point, replicate_on_host
from krigopt_gpu.space import Integer

HOURS = 720
RATES = (3.0, 2.0, 5.0, 4.0)  # parts per hour and machine
MOST_MACHINES, MOST_SLOTS = 3, 10
PART_PRICE, MACHINE_COST, SLOT_COST = 200, 25_000, 1_000

# Every possible machine has a Poisson clock. A tick finishes a part if that machine is at work.
_CLOCK_RATES = np.repeat(RATES, MOST_MACHINES)


def problem() -> Arguments:
    """The problem of choosing the design with the most profit."""
    machines = {f"machines{at}": Integer(1, MOST_MACHINES) for at in (1, 2, 3, 4)}
    slots = {f"slots{at}": Integer(1, MOST_SLOTS) for at in (1, 2, 3)}
    return {
        "fun": profit,
        "space": machines | slots,
        "maximize": True,
        "true_value": expected_profit,
        "optimum": 577737.9225904588,
        "optimum_at": [3, 3, 2, 2, 10, 10, 7],
    }


def profit(x: Tensor, seed: Tensor) -> Tensor:
    """One replication `(m,)` of each design `(m, 7)`."""
    return _profit_of(replicate_on_host(_parts, x, seed), x)


def expected_profit(x: Tensor) -> Tensor:
    """The exact mean of `profit`."""
    return _profit_of(point_by_point(_expected_parts, x), x)


def _profit_of(parts: Tensor, x: Tensor) -> Tensor:
    return PART_PRICE * parts - MACHINE_COST * x[:, :4].sum(1) - SLOT_COST * x[:, 4:].sum(1)


def _parts(random: np.random.Generator, *design: float) -> float:
    targets, finishing = _transitions(design)
    count, total = random.poisson(HOURS * _CLOCK_RATES.sum()), _CLOCK_RATES.sum()
    ticks = random.choice(len(_CLOCK_RATES), count, p=_CLOCK_RATES / total)
    moves, state = targets.tolist(), 0
    after = [state := moves[clock][state] for clock in ticks.tolist()]
    return float(finishing[ticks[1:], after[:-1]].sum())


@functools.lru_cache(maxsize=2**14)
def _expected_parts(*design: float) -> float:
    targets, finishing = _transitions(design)
    generator = chains.generator(targets, _CLOCK_RATES)
    return HOURS * chains.mean_reward(generator, _CLOCK_RATES @ finishing, HOURS)


def _transitions(design: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Where each clock leads from each state, and whether a part then leaves the last station.

    A state counts, for each buffer, the parts in it and on the machines after it.
    """
    machines, slots = np.array(design[:4], dtype=int), np.array(design[4:], dtype=int)
    inside = min(design) >= 1 and machines.max() <= MOST_MACHINES and slots.max() <= MOST_SLOTS
    if not inside or (*machines, *slots) != design:
        raise ValueError(
            f"x must be whole numbers: 1 to {MOST_MACHINES} machines at four stations, then 1 to "
            f"{MOST_SLOTS} slots in three buffers, not {list(design)}."
        )
    shape = tuple(slots + machines[1:] + 1)
    parts = np.indices(shape).reshape(3, -1)
    busy = [np.minimum(machines[3], parts[2])]
    for station in (2, 1, 0):
        free_slots = slots[station] - (parts[station] - busy[0])
        supply = parts[station - 1] if station else machines[0]
        busy.insert(0, np.minimum(supply, free_slots).clip(0, machines[station]))

    stations, machine = np.divmod(np.arange(len(_CLOCK_RATES)), MOST_MACHINES)
    working = np.array(busy)[stations] > machine[:, None]
    jumps = np.diff([0, shape[1] * shape[2], shape[2], 1, 0])
    targets = np.arange(parts.shape[1]) + working * jumps[stations, None]
    return targets, working & (stations == 3)[:, None]
