"""A study's report: its answer, its search, its model and its evaluations on one page."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from krigopt_gpu.files import replace_file
from krigopt_gpu.number_texts import number_text
from krigopt_gpu.plots.decision import decision
from krigopt_gpu.plots.drawing import page
from krigopt_gpu.plots.drawing.axes import active_first, positions
from krigopt_gpu.plots.drawing.canvas import MOST_PANELS
from krigopt_gpu.plots.models.diagnostics import leave_one_out
from krigopt_gpu.plots.models.effects import effects
from krigopt_gpu.plots.models.importance import importance
from krigopt_gpu.plots.models.sections import contours, slices
from krigopt_gpu.plots.runs.fit import fit
from krigopt_gpu.plots.runs.front import front
from krigopt_gpu.plots.runs.outputs import limits
from krigopt_gpu.plots.runs.progress import convergence
from krigopt_gpu.plots.runs.ranking import candidates
from krigopt_gpu.plots.runs.search_path import search_path, trace
from krigopt_gpu.plots.sources.record import HistoryRows, sites
from krigopt_gpu.plots.sources.surface import Surface, surface_of
from krigopt_gpu.plots.steps import steps
from krigopt_gpu.space import Space
from krigopt_gpu.study.answer.record import column
from krigopt_gpu.study.answer.result import Result
from krigopt_gpu.study.answer.tables import front_summary
from krigopt_gpu.study.answer.views import setting_text
from krigopt_gpu.study.study import Study

_MOST_ROWS, _MOST_REASONS = 200, 10


def write_report(study: Study | Result, path: str | os.PathLike[str]) -> Path:
    """Write a study's answer, plots and evaluations as one HTML page, and return its path.

    The page has no script, and loads nothing else.

    Args:
        study: a study, such as `load` returns, or a result.
        path: the file to write or replace. Its folder must exist.

    Example:
        >>> result = ko.minimize(lambda x: x[0] ** 2, [(-1, 1)], budget=8, method="random", seed=0)
        >>> ko.plots.write_report(result, "report.html").name
        'report.html'
    """
    path = Path(path).expanduser()
    replace_file(path, report_page(study, path).encode(errors="replace"))
    return path


def report_page(study: Study | Result, path: Path, within: Space | None = None) -> str:
    """The page for the file at `path`. `within` is the space with its constraints, if known."""
    stored = study._session._path if isinstance(study, Study) else None
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"There is no folder '{path.parent}' for the report. Make it first."
        )
    if stored and path.exists() and stored.exists() and path.samefile(stored):
        raise ValueError(f"'{path}' is the study itself. Name another file for the report.")
    result = study.result() if isinstance(study, Study) else study
    record = HistoryRows.of(result)
    # A study from a file has lost its constraints, but knows whether it had any.
    if (
        isinstance(study, Study)
        and study.space.candidates is None
        and study.space.constrained == study._session.options["constrained"]
    ):
        within = study.space
    parts = [
        page.heading("Answer"),
        *_answer(study, result, record),
        *steps(result, record, within),
        *_fit(result),
        *_front(result, record),
        *_pictures(result, record),
        *_evaluations(result),
    ]
    return page.document(f"Study {(stored or path).stem}", parts)


def _answer(study: Study | Result, result: Result, record: HistoryRows) -> list[str]:
    about = [page.paragraph(result.message), page.facts(_facts(study, result, record))]
    return [*about, *decision(result)] if record.answer is None else [*decision(result), *about]


def _facts(study: Study | Result, result: Result, record: HistoryRows) -> dict[str, str]:
    goal, summary = record.goal, result._summary()
    facts = {"Goal": "M" + str(goal)[1:]}
    if (exploring := result._record.exploring) is not None:
        facts = {"Goal": f"An accurate model of {goal.objective}"}
        facts["Cross-validated error"] = summary["cv_error"]
        if exploring.threshold is not None and "share" in summary:
            facts[f"Share above {number_text(exploring.threshold)}"] = summary["share"]
    if record.answer is None and goal.limits:
        facts["Limits"] = ", ".join(map(goal.describe_limit, goal.limits))
    if record.answer is not None and not goal.others:
        facts |= {"Headroom": summary["headroom"], "Noise": "yes" if result.noisy else "none"}
    counts = {
        "made": result.nfev,
        "added from earlier results": len(record.values) - result.nfev,
        "failed": int(record.failed.sum()),
        "pending": len(study.pending) if isinstance(study, Study) else 0,
    }
    counted = [f"{count:,} {what}" for what, count in counts.items() if count]
    facts["Evaluations"] = ", ".join(counted) or "none"
    if isinstance(study, Study):
        method, seed = study._session.options["method"], study._session.options["seed"]
        facts["Method"] = method if seed is None else f"{method}, seed {seed}"
    return facts


def _fit(result: Result) -> Iterator[str]:
    if result.residuals is not None:
        caption = "The simulation at the answer beside the observations, and what is left between."
        yield page.heading("Fit") + _figure(fit, result, caption)


def _front(result: Result, record: HistoryRows) -> Iterator[str]:
    if not record.goal.others or record.failed.all():
        return
    yield page.heading("Front")
    caption = "The best trade-offs: no objective gains here unless another loses."
    yield _figure(front, result, caption + " Bars are 95 % intervals." * result.noisy)
    table = front_summary(record.space, record.goal, result._verdict.front or [])
    for at, variable in enumerate(record.variables.values()):
        if not variable.value_count:
            texts = table.iloc[:, at].map(partial(setting_text, variable), "ignore")
            table.isetitem(at, texts.tolist())
    if len(table) > _MOST_ROWS:
        yield page.paragraph(f"{_MOST_ROWS} of {len(table):,} points. For all, use krigopt show.")
        table = table.iloc[np.linspace(0, len(table) - 1, _MOST_ROWS).round().astype(int)]
    yield from [page.table(table, wrap=False)] if len(table) else []
    yield page.paragraph(f"The search and the model below are shown for {record.goal.objective}.")


def _pictures(result: Result, record: HistoryRows) -> Iterator[str]:
    if not len(record.values):
        return
    columns, surface, obstacle = positions(record.variables, None), None, ""
    try:
        surface = _modelled(result, record)
        found = surface.main_effects(columns)
        columns.sort(key=lambda at: -found[at].share)
    except (ValueError, RuntimeError) as error:
        surface, obstacle = None, str(error)
    yield page.heading("Search")
    if sum(not each.pinned for each in record.variables.values()) > MOST_PANELS:
        yield page.paragraph(f"The pictures show the first {MOST_PANELS} variables.")
    yield from _search(result, record, columns)
    yield page.heading("Model")
    yield from [page.paragraph(obstacle)] if surface is None else _model(surface, record, columns)
    if len(columns) > 1 and (surface is not None or len(record.goal.names) > 1):
        yield from _importance(result, record)


def _modelled(result: Result, record: HistoryRows) -> Surface:
    record.check_enough()
    values = record.values[~record.failed]
    if not np.ptp(values):
        raise ValueError(f"There is nothing to model: every result is {number_text(values[0])}.")
    return surface_of(result)


def _search(result: Result, record: HistoryRows, columns: list[int]) -> Iterator[str]:
    answer = "the answer's estimate and interval" if result.noisy else "the best value so far"
    if not record.failed.all() and result._record.exploring is None:
        yield _figure(convergence, result, f"The evaluations in order, with {answer}.")
        if record.limited:
            caption = "Each limited output. A point is infeasible if its mean misses any limit."
            yield _figure(limits, result, caption)
    if len(columns) > 1:
        caption = "Where the search went. A larger dot stands for more evaluations."
        yield _figure(search_path, result, caption, _plane(record, columns))
    caption = "The inputs of each evaluation. Darker dots had better values."
    yield _figure(trace, result, caption)
    if result.noisy and (sites(record.numbers[~record.failed])[2] > 1).sum() > 1:
        caption = (
            "The points with the most replications. A search returns to points that did well, "
            "so means of few replications tend to look too good."
        )
        yield _figure(candidates, result, caption)


def _model(surface: Surface, record: HistoryRows, columns: list[int]) -> Iterator[str]:
    used, known = len(surface.values), int((~record.failed).sum())
    share = f"{used:,} of the {known:,}" if used < known else f"the {known:,}"
    yield page.paragraph(
        f"A Kriging model of {share} results. It knows nothing of constraints, of failures or "
        "of choices without a result, and is least sure where the search spent little."
    )
    kinds = list(surface.variables.values())
    columns = [at for at in columns if not kinds[at].pinned]
    caption = "Each variable's effect, averaged over the whole range of the others."
    if len(columns) > 1:
        yield _figure(effects, surface, caption, columns)
    centre = "the point of the best value" if record.answer is None else "the answer"
    caption = f"The prediction along each variable, with any others held at {centre}."
    yield _figure(slices, surface, caption, columns)
    if len(columns) > 1:
        star = " (the star)" * (record.answer is not None)
        caption = f"The prediction and its uncertainty in a plane through {centre}{star}."
        yield _figure(contours, surface, caption, _plane(record, columns))
    caption = (
        "Each point predicted from all others. The model deserves trust if the outer panels "
        "follow their lines, and about 95 % of the errors lie between the dashed ones."
    )
    yield _figure(leave_one_out, surface, caption)


def _plane(record: HistoryRows, columns: list[int]) -> list[int]:
    return sorted(active_first(columns, record.shown_answer)[:2])


def _importance(result: Result, record: HistoryRows) -> Iterator[str]:
    yield page.heading("Which inputs matter")
    yield page.paragraph(
        "Sobol indices on a Kriging model of each output, with every variable spread evenly over "
        "its whole range, whatever the constraints. A search's points crowd around its answer: "
        "a long interval means that they say little about the rest of the space."
    )
    for name in dict.fromkeys(record.goal.names):
        values = column(result._evidence.evaluations, name)
        if len(seen := np.unique(values[~record.failed])) == 1:
            yield page.paragraph(f"{name} was {number_text(seen[0])} in every evaluation.")
        else:
            caption = f"Each variable's share of the variance of {name}."
            yield _figure(importance, result, caption, name)


def _evaluations(result: Result) -> Iterator[str]:
    history = result.history
    if history.empty:
        return
    failed = history[history["status"] == "failed"]
    if len(failed):
        errors = failed.reindex(columns=["error"])["error"].astype(object)
        reasons = errors.fillna("The result was None, NaN or infinite.").value_counts()
        table = pd.DataFrame({"Times": reasons.to_numpy(), "Reason": reasons.index})
        yield page.heading("Failures") + page.table(table[:_MOST_REASONS])
        if rest := int(reasons[_MOST_REASONS:].sum()):
            yield page.paragraph(f"{rest:,} more failed for other reasons.")
    yield page.heading("Evaluations")
    if len(history) > _MOST_ROWS:
        yield page.paragraph(
            f"The last {_MOST_ROWS} of {len(history):,}. For all, use krigopt export."
        )
    shown = history[-_MOST_ROWS:].round({"seconds": 3})
    shown.insert(0, "#", shown.index + 1, allow_duplicates=True)
    yield page.table(shown, wrap=False)


def _figure(plot: Callable[..., Any], source: Any, caption: str, *arguments: Any) -> str:
    """A plot as HTML, or a note if it cannot be drawn, as with values near the largest float."""
    try:
        return page.picture(partial(plot, source, *arguments), caption)
    except (ArithmeticError, ValueError) as error:
        return page.paragraph(f"{caption} This picture could not be drawn: {error}")
