"""From a study's evaluations to the importance of its variables for one output."""

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from krigopt_gpu.analysis.sampling import kept_rows
from krigopt_gpu.analysis.sobol_indices import Indices, sobol_indices
from krigopt_gpu.checks import check_choice
from krigopt_gpu.models.kriging import Kriging
from krigopt_gpu.numerics.tensors import as_float64, check_device
from krigopt_gpu.space import Categorical, Fidelity, Ordinal, Space
from krigopt_gpu.space.scales import Scales
from krigopt_gpu.space.variables import Variable
from krigopt_gpu.study.answer.estimates import fit_model
from krigopt_gpu.study.answer.evidence import Evidence
from krigopt_gpu.study.answer.record import column, sem_column, shared_seeds
from krigopt_gpu.study.journal.ledger import Evaluation

_MOST_VARIABLES = 100
# A variable is tied to the others if they fix it to within this share of its spread.
_LEAST_LEEWAY = 0.25
# A model may credit tied variables with up to this many times the variance that they have.
_MOST_EXCESS = 10.0


def importance_table(evidence: Evidence, output: str | None, noisy: bool) -> pd.DataFrame:
    """The table of `Result.importance`."""
    space = evidence.space
    name = evidence.goal.objective if output is None else output
    results = _results(evidence, name)
    numbers, values = np.array([each.point.x for each in results]), column(results, name)
    index = pd.Index(list(space.variables), name="variable")
    table = pd.DataFrame(0.0, index, list(Indices._fields))
    table.attrs["output"] = name
    free = np.array([not each.pinned for each in space.variables.values()])
    free &= [not isinstance(each, Fidelity) for each in space.variables.values()]
    table.loc[free, "total_high"] = 1.0
    if values.min() == values.max():
        return table

    kept = kept_rows(space, numbers)
    numbers, values, results = numbers[kept], values[kept], list(compress(results, kept))
    active = ~space.inactive_numbers(numbers)
    tried = [np.unique(each[used]) for each, used in zip(numbers.T, active.T, strict=True)]
    varied = free & np.array([len(each) > 1 for each in tried])
    if not varied.any() or values.min() == values.max():
        return table
    modelled = varied.copy()
    if space.fidelity is not None:
        modelled[space.fidelity.column] = len(tried[space.fidelity.column]) > 1
    seen, inputs = _as_seen(space, numbers, tried, modelled)
    model = _model(seen, inputs, results, name, noisy)
    table.loc[modelled] = np.column_stack(sobol_indices(model, list(seen.variables.values())))

    if (tied := _tied(space, numbers, varied)).any():
        # The variance of the whole, of which the others have shares, is unknown too.
        least = max(1 - table.loc[tied, "total"].sum(), 1 / _MOST_EXCESS)
        table["total_low"], table["total_high"] = 0.0, (table["total_high"] / least).clip(upper=1.0)
        table.loc[tied, "total_high"] = 1.0
    for (title, variable), values in zip(space.variables.items(), tried, strict=True):
        if isinstance(variable, Fidelity):
            table.loc[title] = 0.0
        elif not variable.ordered and len(values) < variable.value_count:
            table.loc[title, "total_high"] = 1.0
        elif _leaves_its_range_open(variable, values):
            # A search soon gives up a poor branch, which casts no doubt on the other variables.
            table.loc[title if variable.when else free, ["total_low", "total_high"]] = 0.0, 1.0
    return table


def _results(evidence: Evidence, name: str) -> list[Evaluation]:
    """The evaluations in which an output is known."""
    successes, dimension = evidence.successes(), evidence.space.dimension
    if dimension > _MOST_VARIABLES:
        raise ValueError(
            f"Importance takes up to {_MOST_VARIABLES} variables, and the space has {dimension}. "
            "Find those that matter with ko.screen_factors."
        )
    names = [*evidence.goal.names, *(key for each in successes for key in each.outputs)]
    check_choice("output", name, dict.fromkeys(names))
    known = [each for each in successes if each.outputs.get(name) is not None]
    levels = evidence.space.fidelity.variable.value_count if evidence.space.fidelity else 1
    needed = min(dimension + 2, evidence.space.size / levels)
    if (found := len({tuple(each.point.x) for each in evidence.at_last_level(known)})) < needed:
        raise ValueError(
            f"Importance needs results for {name!r} at {needed:.0f} points, and there are {found}."
        )
    return known


def _model(
    space: Space, inputs: np.ndarray, results: list[Evaluation], name: str, noisy: bool
) -> Kriging:
    """The model of an output, with the `results` at `inputs` `(n, D)` of another `space`.

    Unless all errors are known, its noise is even: an `OutputModel` discounts the noisy extremes,
    from which the shares of variance come.
    """
    values, sems = column(results, name), sem_column(results, name)
    size = np.abs(values).max()  # the squares of the values themselves may overflow
    if not noisy:
        return fit_model(space, inputs, values / size, False)
    variances = (sems / size) ** 2 if (sems > 0).all() else None
    return fit_model(space, inputs, values / size, True, variances, shared_seeds(results))


def _as_seen(
    space: Space, numbers: np.ndarray, tried: list[np.ndarray], varied: np.ndarray
) -> tuple[Space, np.ndarray]:
    """The `varied` variables with the choices that were `tried`, and the points among those."""
    plain: dict[str, Variable] = {}
    inputs = numbers.copy()
    for at, (name, variable) in enumerate(space.variables.items()):
        if not varied[at]:
            continue
        if not variable.ordered:
            among = variable.among if isinstance(variable, Fidelity) else Categorical
            variable = among(tried[at])
            inputs[:, at] = np.searchsorted(tried[at], numbers[:, at])
        plain[name] = (
            Ordinal(range(variable.value_count)) if isinstance(variable, Ordinal) else variable
        )

    def known(parent: str, wanted: set[float]) -> list[float]:
        if isinstance(variable := plain[parent], Categorical):
            return [each for each in variable.choices if each in wanted]
        return list(map(variable.value, wanted))

    variables = {}
    for name, variable in plain.items():
        rule = space.rules.get(name, {})
        when = {parent: known(parent, rule[parent]) for parent in rule if parent in plain}
        variables[name] = replace(variable, when=when) if when or variable.when else variable
    return Space(variables, device="cpu"), inputs[:, varied]


def _tied(space: Space, numbers: np.ndarray, varied: np.ndarray) -> np.ndarray:
    """Mark `(D,)` the `varied` variables that are nearly linear in the others at these points.

    The data then cannot tell whose effect is whose. A choice counts as a column of 0 and 1.
    """
    variables, points = list(space.variables.values()), np.unique(numbers, axis=0)
    always = [at for at in np.flatnonzero(varied) if not variables[at].when]
    tied = np.zeros(len(variables), dtype=bool)
    # On a logarithmic scale, a fixed sum is linear in the numbers, and a fixed product in the cube.
    for scaled in (points, space.to_unit(as_float64(points, space.device)).cpu().numpy()):
        parts = [
            (at, each)
            for at in always
            for each in (
                [scaled[:, at]]
                if variables[at].ordered
                else [points[:, at] == choice for choice in np.unique(points[:, at])[1:]]
            )
        ]
        columns = np.array([(each - each.mean()) / np.ptp(1.0 * each) for _, each in parts]).T
        # A fit of many columns to few points leaves little by chance.
        chance = np.sqrt(max(len(points) - len(parts), 1) / len(points))
        for own, (at, _) in enumerate(parts):
            others = np.delete(columns, own, 1)
            left = (
                columns[:, own] - others @ np.linalg.lstsq(others, columns[:, own], rcond=1e-9)[0]
            )
            tied[at] |= np.ptp(left) < _LEAST_LEEWAY * chance
    return tied


def _leaves_its_range_open(variable: Variable, tried: np.ndarray) -> bool:
    """Whether the values span under half of the range. No fitted length scale holds that far."""
    if not variable.ordered or variable.pinned:
        return False
    scales = Scales([variable], check_device("cpu"))
    unit = scales.to_unit(as_float64(tried[:, None], "cpu")).numpy()
    whole = scales.to_unit(scales.high) - scales.to_unit(scales.low)
    return not len(tried) or np.ptp(unit) < whole.item() / 2 - 1e-9
