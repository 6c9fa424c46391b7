"""An objective together with its space and what is known about its optimum."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from krigopt_gpu import study
from krigopt_gpu.checks import check_number
from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.engine.goal_arguments import Limits, Objectives, check_statistics
from krigopt_gpu.problems import evaluation
from krigopt_gpu.robust.arguments import as_numbers, is_many, signature
from krigopt_gpu.space import Space
from krigopt_gpu.study.evaluation.calls import Call
from krigopt_gpu.study.tables.candidates import with_candidates

Arguments = dict[str, Any]
"""The keywords of a built-in `Problem`, but for `name` and `vectorized`."""


class Problem:
    """An objective with its space and what is known of its optimum, as `compare` takes it.

    Args:
        fun: the objective, `fun(x)` or `fun(x, seed)`, as for `minimize`.
        space: a list of `(low, high)` pairs, or a dict of variables by name.
        name: its label in tables; by default the function's name.
        optimum: the best true value, or the greatest hypervolume, if it is known.
        optimum_at: a point that attains it.
        true_value: the exact mean of `fun`. It is called as `fun` is, but without a seed. It
            gives the true value of a statistic under the formula's text.
        maximize: whether high values are good.
        noisy: whether repeated calls differ. By default they do if `fun` takes a seed.
        vectorized: `fun` takes a tensor `(m, D)` of points at once.
        constraints: on the inputs, as for `minimize`.
        objective: the output to optimize, if `fun` returns a mapping, or several of them.
        reference: for several objectives, the worst value of each that counts for the hypervolume.
        limits: `(low, high)` for other outputs, by name.
        x0: a start point.
        candidates: the only settings that may be run, as for `minimize`.
        catch: the exceptions of `fun` that count as a failed evaluation.

    Attributes:
        fun: the objective. It takes a single point even if it is vectorized.
        noisy: None if it takes a repeated call to find out.
        knows_true_value: whether `true_value` was given.

    Example:
        >>> problem = ko.Problem(lambda x: (x[0] - 1) ** 2, [(-2, 2)], name="bowl", optimum=0)
        >>> problem.gap([0.5])
        0.25
        >>> problem.optimize(10, method="random", seed=0).nfev
        10
    """

    reference: list[float] | None = None
    candidates: Any = None

    def __init__(
        self,
        fun: Callable[..., Any],
        space: Any,
        *,
        name: str | None = None,
        optimum: float | None = None,
        optimum_at: Any = None,
        true_value: Callable[..., Any] | None = None,
        maximize: bool = False,
        noisy: bool | None = None,
        vectorized: bool = False,
        constraints: Any = (),
        objective: Objectives = None,
        reference: Sequence[float] | None = None,
        limits: Limits | None = None,
        x0: Any = None,
        candidates: Any = None,
        catch: Any = (),
    ) -> None:
        if noisy not in (None, True, False):
            raise TypeError(f"noisy must be True, False or None, not {noisy!r}.")
        if true_value is not None and not callable(true_value):
            raise TypeError(f"true_value must be a function of x, not {true_value!r}.")
        self._call = Call.checked(fun, catch)
        self._space = with_candidates(Space(space, constraints, x0=x0), candidates)
        self._call.check_signature()
        self._truth = Call.checked(true_value or fun, catch)
        self.goal = Goal.checked(objective, maximize, limits)
        check_statistics(self.goal, None)
        self.candidates = candidates
        self.fun = evaluation.OneOrMany(fun, self._space) if vectorized else fun
        self.name = str(getattr(fun, "__name__", type(fun).__name__) if name is None else name)
        self.space, self.constraints, self.vectorized = space, constraints, bool(vectorized)
        self.maximize, self.objective, self.limits = bool(maximize), objective, limits
        self.noisy = True if noisy is None and self._call.seed_parameter else noisy
        self.optimum = None if optimum is None else check_number("optimum", optimum)
        self.reference = _read_reference(reference, self.goal, optimum)
        self.optimum_at = self._point(optimum_at, "optimum_at")
        self.x0 = self._point(x0, "x0")
        self.knows_true_value = true_value is not None
        self.__signature__ = signature(self._call.seed_parameter is not None)

    def __repr__(self) -> str:
        kind = {True: "noisy ", False: "exact ", None: ""}[self.noisy]
        names = list(self._space.variables)
        variables = ", ".join(names if len(names) <= 8 else [names[0], "...", names[-1]])
        optimum = "unknown" if self.optimum is None else f"{self.optimum:.6g}"
        goal = str(self.goal).replace("imize ", f"imize {kind}", 1)
        return f"<Problem {self.name!r}: {goal} over {variables}; optimum {optimum}>"

    def __call__(self, x: Any, seed: Any = 0) -> Any:
        """One evaluation of `fun`."""
        if (parameter := self._call.seed_parameter) is None:
            return self.fun(x)
        by_position = parameter.kind is parameter.POSITIONAL_ONLY
        return self.fun(x, seed) if by_position else self.fun(x, seed=seed)

    @property
    def dimension(self) -> int:
        """The number of variables that are not pinned."""
        return self._space.dimension

    def optimize(self, budget: int, **options: Any) -> "study.Result":
        """Call `minimize` or `maximize`, as the problem needs; `options` are their keywords."""
        names = ["noisy", "vectorized", "constraints", "objective", "limits", "x0", "candidates"]
        own = {name: getattr(self, name) for name in names}
        own["catch"] = self._call.catch
        run = study.maximize if self.maximize else study.minimize
        return run(self.fun, self.space, budget=budget, **own | options)

    def true_value(self, x: Any) -> Any:
        """The expected first objective: a float for one point, a tensor `(m,)` for `(m, D)`."""
        outputs = self.true_outputs(as_numbers(x, self._space))
        values = self.goal.sign * outputs[:, 0]
        return values if is_many(x) else values.item()

    def gap(self, x: Any) -> Any:
        """How much worse than the optimum the true value at `x` is."""
        if self.goal.others:
            raise ValueError(f"{self.name!r} has several objectives, so one point has no gap.")
        if self.optimum is None:
            raise ValueError(f"The optimum of {self.name!r} is unknown. Give optimum= to Problem.")
        return self.goal.sign * (self.true_value(x) - self.optimum)

    def outputs(self, numbers: Tensor, seeds: Tensor) -> Tensor:
        """Evaluate rows `(m, D)`: the objectives to minimize, then the limited outputs.

        Any residuals, and what statistics are taken of, follow them.
        """
        return self.measurements(numbers, seeds)[:, 0]

    def measurements(self, numbers: Tensor, seeds: Tensor) -> Tensor:
        """The `outputs` and their variances, `(m, 2, outputs)`. Those are NaN unless `Measured`."""
        try:
            return self._evaluate(self._call, self.goal, numbers, seeds)
        except evaluation.OtherGoal as found:
            self.goal = found.goal
            return self.measurements(numbers, seeds)

    def true_outputs(self, numbers: Tensor) -> Tensor:
        """The exact means of `outputs`."""
        if self.noisy and not self.knows_true_value:
            raise ValueError(
                f"The true value of {self.name!r} is unknown. Average replications of its fun, "
                "or give true_value= to Problem."
            )
        goal = self.goal.literally() if self.knows_true_value else self.goal
        seeds = torch.zeros(len(numbers), dtype=torch.int64, device=numbers.device)
        return self._evaluate(self._truth, goal, numbers, seeds)[:, 0, : len(goal.names)]

    def _evaluate(self, call: Call, goal: Goal, numbers: Tensor, seeds: Tensor) -> Tensor:
        if self.vectorized:
            return evaluation.evaluate_tensor(call, self._space, goal, numbers, seeds)
        return evaluation.evaluate_rows(call, self._space, goal, numbers, seeds)

    def _point(self, x: Any, argument: str) -> Any:
        return None if x is None else self._space.to_user(self._space.from_user(x, argument))


def _read_reference(given: Any, goal: Goal, optimum: float | None) -> list[float] | None:
    if given is None and (optimum is None or not goal.others):
        return None
    if not goal.others or np.shape(given) != (len(goal.objectives),):
        raise ValueError(
            f"reference={given!r} does not fit objective={goal.objectives}. A hypervolume needs "
            "several objectives, and a reference value for each."
        )
    return [check_number("reference", each) for each in given]
