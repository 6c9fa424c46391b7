"""What `compare` returns: its runs, and the tables drawn from them."""

import html
import itertools
import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from krigopt_gpu.checks import check_choice, check_number
from krigopt_gpu.experiments import statistics
from krigopt_gpu.experiments.iohanalyzer import write_ioh
from krigopt_gpu.methods.core.protocol import Method
from krigopt_gpu.problems import Problem
from krigopt_gpu.released.pickling import PlainAttributes

_GAPS = ["mean", "mean_low", "mean_high", "median"]
_RUN = ["problem", "method", "run"]


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(PlainAttributes):
    """Many runs of several methods. A gap is how much worse than the optimum an answer truly is.

    In every statistic an answer that misses a limit counts with an infinite gap. For several
    objectives the value is the true hypervolume of a run's front, and x lists it.

    Attributes:
        runs: one row per run: problem, method, run, gap, nfev, value, feasible,
            failed_evaluations, seconds, x and error. A run that failed has an error and no gap.
        curves: one row per run and checkpoint: problem, method, run, nfev, gap, value and
            feasible, of the answer after at most `nfev` evaluations.
        problems: by label.
        methods: by label.
        complete: False if Ctrl-C left runs unmade.
        improvements: on exact problems, one row for each new best point within the limits:
            problem, method, run, nfev, gap and value.
    """

    runs: pd.DataFrame
    curves: pd.DataFrame
    problems: dict[str, Problem]
    methods: dict[str, Method]
    complete: bool
    improvements: pd.DataFrame | None = None

    def summary(self) -> pd.DataFrame:
        """The final gap's mean and median with 95 % intervals, one row per problem and method."""
        groups = dict(iter(self.runs.groupby(["problem", "method"])))
        rows = []
        for problem, method in itertools.product(self.problems, self.methods):
            runs = groups.get((problem, method), self.runs[:0])
            done = runs[runs["error"].isna()]
            feasible = done[done["feasible"]]
            rows.append(
                {"problem": problem, "method": method}
                | {"runs": len(runs), "failed": len(runs) - len(done)}
                | statistics.describe_gaps(self._judged(done).to_numpy())
                | {"infeasible": len(done) - len(feasible)}
                | {"value": done["value"][np.isfinite(self._judged(done))].mean()}
                | {name: done[name].mean() for name in ("nfev", "seconds")}
                | {"feasible_mean": feasible["gap"].mean()}
            )
        return pd.DataFrame(rows)

    def convergence(self) -> pd.DataFrame:
        """The gap as in `summary`, and its quartiles, per problem, method and checkpoint.

        `runs` counts those that had an answer by then. Under limits it counts all, and those
        without a feasible answer are `infeasible`.
        """
        keys, rows = ["problem", "method", "nfev"], []
        curves = self.curves.assign(judged=self._judged(self.curves))
        begun = curves["gap"].notna().groupby([curves[key] for key in keys]).transform("any")
        for key, own in curves[begun].dropna(subset="judged").groupby(keys, sort=False)["judged"]:
            gaps = own.to_numpy()
            figures = [*statistics.describe_gaps(gaps).values(), *statistics.quartiles(gaps)]
            rows.append([*key, len(gaps), *figures, int(np.isinf(gaps).sum())])
        columns = [*keys, "runs", *statistics.describe_gaps(np.empty(0))]
        columns += ["lower_quartile", "upper_quartile", "infeasible"]
        order = self.curves[keys].drop_duplicates()
        return order.merge(pd.DataFrame(rows, columns=columns).astype(order.dtypes), on=keys)

    def paired(self, baseline: str | None = None) -> pd.DataFrame:
        """Compare the final gaps run by run: all pairs of methods, or each with a `baseline`.

        A negative `difference` favours `method` over `other`; it is infinite if one of them misses
        the limits more often. `p_holm` allows for the number of tests on the problem, and `better`
        names the winner where it is below 0.05. One that misses the limits more often never wins.
        """
        if len(self.methods) < 2:
            raise ValueError(f"Pairs need two methods, and there is only {list(self.methods)}.")
        pairs = list(itertools.combinations(self.methods, 2))
        if baseline is not None:
            check_choice("baseline", baseline, self.methods)
            pairs = [(method, baseline) for method in self.methods if method != baseline]
        return pd.concat([self._paired(name, pairs) for name in self.problems], ignore_index=True)

    def data_profile(self, tolerance: float = 0.01, *, relative: bool = True) -> pd.DataFrame:
        """The share of all runs that each method (a column) has solved within a cost (the index).

        After Moré and Wild (2009), the cost is in evaluations over the dimension plus one. A run
        is solved from the checkpoint on at which its answer stays feasible and its gap at most
        `tolerance`; if `relative`, times the problem's median gap of a first feasible answer.
        """
        tolerance = check_number("tolerance", tolerance, 0)
        costs: dict[str, list[float]] = {method: [] for method in self.methods}
        grid: set[float] = set()
        for name, problem in self.problems.items():
            curves = self.curves[self.curves["problem"] == name]
            curves = curves.assign(cost=curves["nfev"] / (problem.dimension + 1))
            grid.update(curves["cost"])
            solved = _solved(curves, tolerance * (self._first_gap(name) if relative else 1.0))
            for method, own in solved.groupby("method"):
                costs[str(method)] += own["cost"].tolist()
        index, made = pd.Index(sorted(grid), name="cost"), self.runs["method"].value_counts()
        shares = {
            method: np.searchsorted(sorted(own), index, side="right") / made.get(method, math.nan)
            for method, own in costs.items()
        }
        return pd.DataFrame(shares, index=index).rename_axis(columns="method")

    def expected_running_time(self, target: Any, *, relative: bool = False) -> pd.DataFrame:
        """The evaluations that a method is expected to need to bring the gap down to `target`.

        That is `ert`, what all runs spent until they were solved or ended, over the number that
        were `solved` (Hansen and others, 2021). `low` and `high` bound it at 95 %. There is a row
        for each problem, method and target, as `target` may be a list. What counts as solved, and
        `relative`, are as in `data_profile`.
        """
        targets = [check_number("target", each, 0) for each in np.atleast_1d(target).tolist()]
        rows, answers = [], self._answers()
        for name, method in itertools.product(self.problems, self.methods):
            runs, own = (_part(table, name, method) for table in (self.runs, answers))
            scale = self._first_gap(name) if relative else 1.0
            for each in targets:
                hits = runs["run"].map(_solved(own, each * scale).set_index("run")["nfev"])
                costs, solved = hits.fillna(runs["nfev"]).to_numpy(float), hits.notna().to_numpy()
                rows.append(
                    {"problem": name, "method": method, "target": each}
                    | {"runs": len(runs), "solved": int(solved.sum())}
                    | statistics.describe_running_time(costs, solved)
                )
        return pd.DataFrame(rows)

    def to_iohanalyzer(self, folder: str | os.PathLike[str]) -> None:
        """Write each run's record into a new or empty `folder`, in the format of IOHanalyzer."""
        write_ioh(folder, self.runs, self._answers(), self.problems, list(self.methods))

    def plot(self, **options: Any) -> Any:
        """Draw the gap along the budget; `options` are those of `ko.plots.convergence`."""
        from krigopt_gpu import plots  # matplotlib is optional

        return plots.convergence(self, **options)

    def __repr__(self) -> str:
        heading, *notes = self._remarks()
        table = self._overview().to_string(index=False, float_format="{:.4g}".format)
        return "\n".join([heading, table, *notes])

    def _repr_html_(self) -> str:
        heading, *notes = (f"<p>{html.escape(remark)}</p>" for remark in self._remarks())
        table = self._overview().to_html(index=False, float_format="{:.4g}".format, escape=True)
        # The classes keep a notebook from reading dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{table}{"".join(notes)}</div>'

    def _overview(self) -> pd.DataFrame:
        summary = self.summary()
        columns = ["problem", "method", "runs", "failed", *_GAPS, "nfev", "seconds"]
        if any(problem.optimum is None for problem in self.problems.values()):
            columns.append("value")
        if summary["infeasible"].any():
            columns[4:4] = ["infeasible", "feasible_mean"]
        return summary[columns]

    def _remarks(self) -> list[str]:
        remarks = [f"Comparison of {len(self.runs):,} runs by the final gap, with 95 % intervals"]
        if not self.complete:
            remarks.append("Interrupted: some runs were not made.")
        if np.isinf(self._judged(self.runs)).any():
            remarks.append("An answer that misses a limit counts with an infinite gap.")
        for name, problem in self.problems.items():
            if problem.goal.others:
                point = problem.reference or "one beyond the front of all runs"
                remarks.append(f"{name}: values are hypervolumes; the reference point is {point}.")
            if problem.optimum is None:
                remarks.append(f"{name}: the optimum is unknown; gaps are to the best value found.")
        for (label, method), errors in self.runs.groupby(["problem", "method"])["error"]:
            if failed := errors.dropna().tolist():
                remarks.append(f"{label}, {method}: {len(failed)} failed. {failed[0]}")
        return remarks

    def _judged(self, table: pd.DataFrame) -> pd.Series:
        """The gaps of `runs` or `curves`, infinite where a run has no answer within the limits.

        A hypervolume needs no such rule, since only feasible points add to it.
        """
        limited = [name for name, p in self.problems.items() if p.limits and not p.goal.others]
        missed = ~table["feasible"] & table["problem"].isin(limited)
        if "error" in table:
            missed &= table["error"].isna()
        return table["gap"].mask(missed, math.inf)

    def _first_gap(self, problem: str) -> float:
        """The median over all methods' runs of the gap of the first feasible answer."""
        curves = self.curves[(self.curves["problem"] == problem) & self.curves["feasible"]]
        return curves.groupby(_RUN)["gap"].first().median()

    def _answers(self) -> pd.DataFrame:
        """Like `curves`, but with each run's `improvements` where it has them."""
        ends = self.curves[_RUN].merge(self.runs[[*_RUN, "nfev"]], how="left")["nfev"].to_numpy()
        curves = self.curves.assign(nfev=np.minimum(self.curves["nfev"], ends))
        if self.improvements is None:
            return curves
        exact = pd.MultiIndex.from_frame(curves[_RUN]).isin(
            pd.MultiIndex.from_frame(self.improvements[_RUN].drop_duplicates())
        )
        parts = [curves[~exact], self.improvements.assign(feasible=True)]
        return pd.concat(parts, ignore_index=True)

    def _paired(self, problem: str, pairs: list[tuple[str, str]]) -> pd.DataFrame:
        runs = self.runs[self.runs["problem"] == problem]
        runs = runs.assign(gap=self._judged(runs))
        gaps = runs.pivot(index="run", columns="method", values="gap")
        gaps = gaps.reindex(columns=list(self.methods)).astype(float)
        rows = []
        for method, other in pairs:
            test, leaning = statistics.describe_pairs(
                gaps[method].to_numpy(), gaps[other].to_numpy()
            )
            labels = {"problem": problem, "method": method, "other": other}
            rows.append(labels | test | {"better": {-1: method, 1: other}.get(leaning)})
        table = pd.DataFrame(rows)
        table["p_holm"] = statistics.holm(table["p_value"].to_numpy())
        table["better"] = table.pop("better").where(table["p_holm"] < statistics.RISK)
        return table


def _part(table: pd.DataFrame, problem: str, method: str) -> pd.DataFrame:
    return table[(table["problem"] == problem) & (table["method"] == method)]


def _solved(curves: pd.DataFrame, target: float) -> pd.DataFrame:
    """The row of each run from which on its answer stays feasible and within the `target`."""
    within = (curves["gap"] <= target) & curves["feasible"]
    stays = within[::-1].groupby([curves["method"], curves["run"]]).cummin()[::-1]
    return curves[stays].drop_duplicates(_RUN)
