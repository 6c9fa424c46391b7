"""Grids, quasi-random samples and subsets of points, as numbers with choices by position."""

from collections.abc import Sequence

import numpy as np

from krigopt_gpu.designs import sobol
from krigopt_gpu.numerics.tensors import as_float64, check_device
from krigopt_gpu.space import Fidelity, Space
from krigopt_gpu.space.scales import Scales
from krigopt_gpu.space.variables import Categorical, Variable

# The analysis of a long run rests on a model of this many distinct points, which takes seconds.
MOST_SITES = 500


def grid(variable: Variable, count: int) -> np.ndarray:
    """All choices of a categorical variable; of any other, up to `count` evenly spread values."""
    if isinstance(variable, Categorical):
        return np.arange(variable.value_count, dtype=np.float64)
    return np.unique(_numbers_at(variable, np.linspace(0, 1, count)))


def sobol_sample(variables: Sequence[Variable], count: int) -> np.ndarray:
    """Points `(count, D)` of a scrambled Sobol sequence, the same at every call."""
    unit = sobol(count, len(variables), seed=0, device="cpu").numpy()
    return np.column_stack([_numbers_at(each, unit[:, at]) for at, each in enumerate(variables)])


def kept_rows(space: Space, numbers: np.ndarray, centre: np.ndarray | None = None) -> np.ndarray:
    """Mark the rows of `numbers` `(n, D)` at up to `MOST_SITES` points that lie far apart.

    With a `centre`, some crowd towards it instead, so that a model is most exact there.
    """
    points, site = np.unique(numbers, axis=0, return_inverse=True)
    if len(points) <= MOST_SITES:
        return np.ones(len(numbers), dtype=bool)
    points = np.vstack([points, numbers[0] if centre is None else centre])
    unit = space.to_unit(as_float64(points, space.device)).cpu().numpy()
    unit, distances = unit[:-1], np.square(unit[:-1] - unit[-1]).sum(1)
    ranks = np.geomspace(1, len(unit), 1 if centre is None else MOST_SITES // 2).astype(int)
    kept = np.argsort(distances)[np.unique(ranks) - 1].tolist()
    for _ in range(MOST_SITES - len(kept)):
        kept.append(int(distances.argmax()))
        distances = np.minimum(distances, np.square(unit - unit[kept[-1]]).sum(1))
    return np.isin(site.ravel(), kept)


def _numbers_at(variable: Variable, unit: np.ndarray) -> np.ndarray:
    """The variable's numbers at the shares `unit` `(m,)` of its range.

    A fidelity stays at its last level.
    """
    if isinstance(variable, Fidelity):
        return np.full(len(unit), variable.value_count - 1.0)
    scales = Scales([variable], check_device("cpu"))
    return scales.to_numbers(as_float64(unit[:, None], "cpu"))[:, 0].numpy()
