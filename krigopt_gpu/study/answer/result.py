"""What a run found."""

import html
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.importing import deferred
from krigopt_gpu.intervals import Estimate
from krigopt_gpu.released.pickling import Pickled, Plain, fields_of, pack, unpack
from krigopt_gpu.space import Categorical, Domain
from krigopt_gpu.study import answer
from krigopt_gpu.study.answer import views
from krigopt_gpu.study.answer.record import Exploring, Headroom, Record
from krigopt_gpu.study.answer.tables import (
    front_table,
    history_table,
    outputs_table,
    residuals_table,
)
from krigopt_gpu.study.answer.verdict import TradeOff, Verdict
from krigopt_gpu.study.journal.ledger import Evaluation, Proposal

if TYPE_CHECKING:
    import pandas as pd

    from krigopt_gpu.models.kriging import Kriging
    from krigopt_gpu.study.answer.evidence import Evidence
else:
    pd = deferred("pandas")

_PARTS = (
    *("x", "fun", "interval", "outputs", "baseline", "residuals", "front", "gain", "headroom"),
    *("noisy", "success", "message", "nfev", "history", "model", "cv_error", "share"),
)


class Result:
    """The best point of a run, its value, and all evaluations.

    `minimize`, `maximize`, `explore` and `Study.result` return it, and alone construct it. From
    their `evidence`, the `reason` for stopping and any stored `verdict`, its parts are computed
    when they are first read. It can be pickled, and later releases load it. As in SciPy,
    `result["x"]` is `result.x`.

    Attributes:
        x: the best point, a vector or a dict like the space; None if nothing succeeded, and after
            `explore`.
        fun: the objective at `x`; under noise, the estimate of its mean.
        interval: the 95 % confidence interval of `fun`.
        outputs: a DataFrame with a row for each numeric output at `x`: its `mean`, the interval
            from `low` to `high`, and its limit's `verdict`.
        baseline: the same at `x0`; None without one.
        residuals: after a calibration, each observation beside the simulation's mean.
        front: a DataFrame of the best trade-offs between several objectives. `x` is then a balanced
            one, and `fun`, `interval` and `model` are those of the first objective.
        gain: `(mean, low, high)` of the improvement over `x0`, if that is known.
        headroom: how much is left to gain at most (90 %). None if the search has no model that can
            tell, and `message` then says why.
        noisy: whether the objective was taken to be noisy.
        success: whether there is an answer whose estimated outputs meet the limits.
        message: why the run ended, what kind of value `fun` is, and any doubts about `x`.
        nfev: the finished evaluations at any level of fidelity, failed ones included and added
            rows not.
        history: a DataFrame with a row for each evaluation, in the order told: the variables (`x0`,
            `x1`, ... for a list), `value`, `status` ("ok", "failed", or "incomplete" for an added
            row with gaps), `seed`, `seconds`, each
            named output (as `output_NAME` if its name is taken), `NAME_sem` for known errors, and
            `error` if any is known. A statistic has the value of that replication alone.
        model: a `Kriging` model of the objective in your units, fitted when first read. With a dict
            space it predicts at `x` or at a table like `history`. In an array, a category is its
            position among the choices.
        cv_error: after `explore`, the root mean square of the model's leave-one-out errors.
        share: after `explore` with a threshold, `(mean, low, high)` of the share of the space in
            which the objective exceeds it.

    Example:
        >>> result = ko.minimize(lambda x: (x["n"] - 3) ** 2, {"n": ko.Integer(1, 5)},
        ...                      budget=5, method="grid", noisy=False, seed=0)
        >>> result.x, result.fun, len(result.history)
        ({'n': 3}, 0.0, 5)
    """

    def __init__(
        self, evidence: Record, nfev: int, reason: str, verdict: Verdict | None = None
    ) -> None:
        self.nfev = nfev
        self._record, self._reason, self._known = evidence, reason, verdict

    @property
    def x(self) -> Any:
        """The best point, a vector or a dict like the space; None if nothing succeeded."""
        numbers = self._verdict.x
        return None if numbers is None else self._record.space.to_user(numbers)

    @property
    def fun(self) -> float:
        """The objective at `x`: the value seen, or under noise the estimate of its mean."""
        return self._verdict.estimate.mean

    @property
    def interval(self) -> tuple[float, float]:
        """The 95 % interval of `fun`; `message` says what it rests on."""
        return self._verdict.estimate.low, self._verdict.estimate.high

    @property
    def outputs(self) -> "pd.DataFrame":
        """A row for each numeric output at `x`: its `mean`, `low`, `high` and `verdict`.

        The verdict is "met" if the whole 95 % interval lies inside the output's limit, "missed"
        if it all lies outside, and else "not shown". It takes results at `x` itself: a model alone
        shows nothing. Without a limit it is missing.
        """
        return outputs_table(self._record.goal, self._outputs, self._verdict.unmeasured)

    @property
    def baseline(self) -> "pd.DataFrame | None":
        """Like `outputs`, but from the results at `x0`; None without a start point.

        Example:
            >>> result = ko.minimize(lambda x: x[0] ** 2, [(-1, 1)], x0=[0.5], budget=8, seed=0)
            >>> print(result.baseline.loc["value", "mean"])
            0.25
        """
        if (start := self._record.start) is None:
            return None
        if start == self._verdict.x:
            return self.outputs
        return outputs_table(self._record.goal, self._judged.at_start())

    @property
    def residuals(self) -> "pd.DataFrame | None":
        """After `LeastSquares`, a row for each observation, by output and entry; else None.

        Beside the `observed` value stand the simulation's `mean` at `x`, and that mean's 95 %
        interval from `low` to `high`.

        Example:
            >>> goal = ko.LeastSquares({"y": [1.0, 3.0]})
            >>> result = ko.minimize(lambda x: [x[0]] * 2, [(0, 5)], objective=goal, budget=9)
            >>> result.residuals.loc["y", "mean"].round(2).tolist()
            [2.0, 2.0]
        """
        goal, x = self._record.goal, self._verdict.x
        return residuals_table(goal, self._judged.fit_at(x)) if goal.observed and x else None

    @property
    def front(self) -> "pd.DataFrame":
        """A row for each trade-off that meets the limits, by the first objective's value.

        It has the variables, and for each objective and limited output NAME, NAME_low and
        NAME_high: its mean and 95 % interval. With one objective the only row is the answer.

        Example:
            >>> def clinic(x):
            ...     return {"cost": 60 * x["doctors"], "wait": 12 / x["doctors"]}
            >>> result = ko.minimize(clinic, {"doctors": ko.Integer(2, 4)}, budget=5, seed=0,
            ...                      objective=["cost", "wait"])
            >>> result.front[["doctors", "cost", "wait"]].to_numpy().tolist()
            [[2.0, 120.0, 6.0], [3.0, 180.0, 4.0], [4.0, 240.0, 3.0]]
        """
        verdict, front = self._verdict, self._verdict.front or []
        if not self._record.goal.others and verdict.x is not None and verdict.success:
            front = [TradeOff(verdict.x, self._outputs)]
        return front_table(self._record.space, self._record.goal, front)

    @property
    def gain(self) -> Estimate | None:
        """`(mean, low, high)` of how much better `x` is than `x0`, also when maximizing.

        Under noise it is from fresh pairs of replications. It is None without `x0` or such pairs,
        and for several objectives.
        """
        return self._verdict.gain

    @property
    def headroom(self) -> float | None:
        """By the search's model, at most this much is left to gain (90 %); None if unknown."""
        return self._verdict.headroom

    @property
    def cv_error(self) -> float | None:
        """After `explore`: by how much the model misses a result that it has not seen."""
        return self._verdict.cv_error

    @property
    def share(self) -> Estimate | None:
        """After `explore`: the share of the space above its threshold, with the 95 % interval."""
        return self._verdict.share

    @property
    def noisy(self) -> bool:
        """Whether the objective was taken to be noisy."""
        return self._verdict.noisy if self._record.noisy is None else self._record.noisy

    @property
    def success(self) -> bool:
        """Whether there is an answer whose estimated outputs meet the limits."""
        return self._verdict.success

    @property
    def message(self) -> str:
        """Why the run ended, and what kind of value `fun` is."""
        return f"{self._reason} {self._verdict.remark}".strip()

    @cached_property
    def history(self) -> "pd.DataFrame":
        """A row for each finished evaluation, in the order they were told."""
        record = self._record
        return history_table(record.space, record.goal, record.evaluations)

    @cached_property
    def model(self) -> "Kriging":
        """A Kriging model of the objective, in the user's units."""
        evidence = self._judged
        if not evidence.successes():
            raise ValueError("There is no model, because no evaluation has succeeded.")
        model = evidence.predictions.kriging(evidence.goal.objective)
        # Tables then name a choice as `x` does; arrays and tensors still give its position.
        kinds = enumerate(evidence.space.variables.values())
        labels = {at: list(each.choices) for at, each in kinds if isinstance(each, Categorical)}
        model._columns = replace(model._columns, labels=labels)
        return model

    def predict(self, x: Any) -> "pd.DataFrame":
        """What Kriging models expect at one setting `x` or at a table of them, a row for each.

        Each numeric output has the columns NAME, NAME_low and NAME_high: its mean and that mean's
        95 % interval, which widens away from the results. A formula that is a sum of outputs is
        put together from their predictions.

        Example:
            >>> result = ko.explore(lambda x: x["a"] ** 2, {"a": (0, 1)}, budget=8, seed=0)
            >>> result.predict({"a": 0.5}).round(2).to_numpy().tolist()
            [[0.25, 0.25, 0.25]]
        """
        if isinstance(x, list | tuple) and x and all(isinstance(each, Mapping) for each in x):
            x = pd.DataFrame(list(x))
        found = self._judged.predictions.of_all(
            self.model._columns.read_table("x", x, "cpu").numpy()
        )
        ends = ("", "_low", "_high")
        columns = {
            name + end: each[:, at] for name, each in found.items() for at, end in enumerate(ends)
        }
        return pd.DataFrame(columns, x.index if isinstance(x, pd.DataFrame) else None)

    def importance(self, output: str | None = None) -> "pd.DataFrame":
        """The Sobol indices of each variable, on a Kriging model of `output` or of the objective.

        `main` is its share of the variance alone, and `total` with all its interactions, over the
        whole space. The 95 % interval from `total_low` to `total_high` shows what the model knows.

        Example:
            >>> result = ko.minimize(lambda x: 2 * x["a"] + x["b"], {"a": (0, 1), "b": (0, 1)},
            ...                      budget=20, method="random", seed=0)
            >>> result.importance()["total"].round(1).to_dict()
            {'a': 0.8, 'b': 0.2}
        """
        return answer.importance_table(self._evidence, output, self.noisy)

    @cached_property
    def _evidence(self) -> "Evidence":
        return answer.Evidence.of(self._record)

    @cached_property
    def _judged(self) -> "Evidence":
        """The evidence, once it is settled whether there is noise."""
        evidence = self._evidence
        return evidence if evidence.noisy is not None else replace(evidence, noisy=self.noisy)

    @property
    def _verdict(self) -> Verdict:
        if self._known is None:
            self._known = self._evidence.verdict()
        return self._known

    @cached_property
    def _outputs(self) -> dict[str, Estimate]:
        verdict = self._verdict
        if verdict.outputs is not None or verdict.x is None:
            return verdict.outputs or {}
        anew = replace(self._evidence, noisy=self.noisy, answer=verdict.x).verdict()
        return (anew.outputs or {}) | {self._record.goal.objective: verdict.estimate}

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(f"A result has no {name!r}. It has {', '.join(_PARTS)}.")
        return getattr(self, name)

    def __contains__(self, name: object) -> bool:
        return name in _PARTS

    __iter__ = None  # or Python would iterate by result[0], result[1] and so on

    def __getstate__(self) -> Pickled:
        # The verdict is stored even if unread, since a later release's models may give another.
        evidence, verdict, attributes = self._record, self._verdict, dict(vars(self))
        for name in ("_record", "_known", "_outputs", "_evidence", "_judged"):
            attributes.pop(name, None)
        plain = {
            "space": evidence.space.argument,
            "goal": fields_of(evidence.goal),
            "evaluations": [
                fields_of(each) | {"point": fields_of(each.point)} for each in evidence.evaluations
            ],
            "noisy": evidence.noisy,
            "confirming": evidence.confirming,
            "answer": evidence.answer,
            "start": evidence.start,
            "headroom": evidence.headroom.bound,
            "why_no_headroom": evidence.headroom.why,
            "confirmations": evidence.confirmations,
            "dropped": list(evidence.dropped),
            "exploring": evidence.exploring and evidence.exploring[:2],
            "verdict": verdict.to_plain(),
            "reason": attributes.pop("_reason"),
        }
        return pack(plain | {"attributes": attributes})

    def __setstate__(self, state: Pickled | Plain) -> None:
        plain = unpack("Result", state)
        vars(self).update(plain["attributes"])
        evaluations = tuple(
            Evaluation(**each | {"point": Proposal(**each["point"])})
            for each in plain["evaluations"]
        )
        space, goal, verdict = Domain(plain["space"]), Goal(**plain["goal"]), plain["verdict"]
        known = ("noisy", "answer", "start", "dropped", "confirmations")
        facts = {name: plain[name] for name in known if name in plain}
        facts["headroom"] = Headroom(plain.get("headroom"), plain.get("why_no_headroom", ""))
        facts["exploring"] = Exploring(*plain["exploring"]) if plain.get("exploring") else None
        self._record = Record(space, goal, evaluations, confirming=plain["confirming"], **facts)
        self._known = verdict and Verdict.from_plain(verdict)
        self._reason = plain["reason"]

    def __repr__(self) -> str:
        summary = self._summary()
        for name in summary.keys() & {"outputs", "front"}:
            summary[name] = summary[name].replace("\n", "\n" + " " * 10)
        return "\n".join(f"{name:>8}: {text}" for name, text in summary.items())

    def _repr_html_(self) -> str:
        style = "text-align: left; white-space: pre-line"
        rows = (
            f'<tr><th>{name}</th><td style="{style}">{html.escape(text)}</td></tr>'
            for name, text in self._summary().items()
        )
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'

    def _summary(self) -> dict[str, str]:
        rest = {name: str(getattr(self, name)) for name in ("nfev", "success", "message")}
        if self._record.exploring is not None:
            return views.accuracy_texts(self.cv_error, self.share) | rest
        goal, estimate = self._record.goal, self._verdict.estimate
        fun, interval = views.estimate_texts(estimate, goal.limits.get(goal.objective, ()))
        summary = {"x": views.point_text(self.x), "fun": fun}
        if self.noisy and views.has_width(estimate):
            summary["interval"] = f"{interval} (95 %)"
        if outputs := views.outputs_text(
            self._record.goal, self._outputs, self._verdict.unmeasured
        ):
            summary["outputs"] = outputs
        if self.gain is not None:
            summary["gain"] = f"{views.estimate_text(self.gain)} over x0"
        if self._verdict.front is not None:
            summary["front"] = views.front_text(self._record.goal, self._verdict.front)
        elif self.x is not None:
            summary["headroom"] = views.headroom_text(self.headroom)
        return summary | rest
