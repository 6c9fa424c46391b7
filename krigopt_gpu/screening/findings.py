"""What a screening found."""

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from krigopt_gpu.released.pickling import PlainAttributes
from krigopt_gpu.screening.assessment import Assessment
from krigopt_gpu.space import Space

_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class Screening(PlainAttributes):
    """The result of `screen_factors`. Factors go by name, or by number if the space is a list.

    Attributes:
        important: the factors that were shown to matter, in the order of the space.
        undecided: those that were shown neither to matter nor to stay below the `threshold`.
        threshold: the least effect that matters; NaN if none was given and no effect was found.
        nfev: the finished evaluations, failed ones included.
        message: the findings in words.
        table: one row per factor, with its `verdict`, its `effect` if it was ever moved alone,
            and `at_most`, the upper end of a 95 % interval for the effect.
        history: one row per evaluation, as in a `Result`.
        seed: gives the same screening again.
    """

    important: list[Any]
    undecided: list[Any] = field(repr=False)
    threshold: float
    nfev: int
    message: str
    table: pd.DataFrame = field(repr=False)
    history: pd.DataFrame = field(repr=False)
    seed: int = field(repr=False)


def findings(
    space: Space, known: Assessment, history: pd.DataFrame, failed: int, remark: str, seed: int
) -> Screening:
    """Put an assessment in the user's terms. `remark` says why it ended early, if it did."""
    labels: list[Any] = list(space.variables if space.named else range(len(space.variables)))
    kinds = zip(labels, space.variables.values(), strict=True)
    free = [label for label, variable in kinds if not variable.pinned]
    columns = {"verdict": known.verdicts, "effect": known.effects, "at_most": known.bounds}
    pinned: dict[str, Any] = {"verdict": "unimportant", "effect": 0.0, "at_most": 0.0}
    index = pd.Index(labels, name="factor")
    table = pd.DataFrame(
        {
            name: pd.Series(cells, free).reindex(index, fill_value=pinned[name])
            for name, cells in columns.items()
        }
    )
    important, undecided = (
        table.index[table["verdict"] == verdict].tolist() for verdict in ("important", "undecided")
    )
    said = [remark, *_verdicts(table, known.threshold)]
    if not remark:
        said.append(_remedy(known, failed))
    if known.contradicted:
        wrong = _listed([free[at] for at in known.contradicted])
        said.append(
            f"The result went against the direction given for {wrong}, so effects may have "
            "cancelled within groups. Correct directions, or leave it out."
        )
    if failed:
        said.append(f"{failed} of the {len(history)} evaluations failed.")
    threshold, message = known.threshold or math.nan, " ".join(filter(None, said))
    return Screening(important, undecided, threshold, len(history), message, table, history, seed)


def _verdicts(table: pd.DataFrame, threshold: float) -> list[str]:
    counts, undecided = table["verdict"].value_counts(), table[table["verdict"] == "undecided"]
    said = [f"Important: {counts.get('important', 0)} of {len(table)} factors."]
    if threshold and "unimportant" in counts:
        said.append(f"Unimportant, with effects below {threshold:.3g}: {counts['unimportant']}.")
    if len(undecided):
        bound = undecided["at_most"].max()
        size = f"effects of up to {bound:.3g}" if math.isfinite(bound) else "effects of any size"
        said.append(
            f"Undecided, and perhaps with {size}: {len(undecided)} "
            f"({_listed(undecided.index.tolist())})."
        )
    return said


def _remedy(known: Assessment, failed: int) -> str:
    """Why factors are undecided, and what can decide them."""
    changes = [change for step in known.steps for change in step.changes.values()]
    if changes and not any(changes) and not failed:
        return (
            "No move changed the result. Check that fun uses its variables, that objective names "
            "the right output, and that the bounds are wide enough."
        )
    bounds = known.bounds[[each == "undecided" for each in known.verdicts]]
    if not len(bounds):
        return ""
    if failed and (known.hidden or not any(changes)):
        return "Failures hide factors: mend fun, or narrow the bounds to where it runs."
    if not known.threshold:
        return "No effect was shown. More budget may show one; to rule them out, give a threshold."
    higher = " or a higher threshold" if bounds.min() < math.inf else ""
    return f"More budget{higher} may decide."


def _listed(labels: list[Any]) -> str:
    more = f" and {len(labels) - _MOST_NAMED} more" if len(labels) > _MOST_NAMED else ""
    return ", ".join(map(repr, labels[:_MOST_NAMED])) + more
