"""From the trials of an Optuna study to a space of ours.

Optuna has no space: an objective asks for parameters as it runs. So the ranges, and the conditions
under which a parameter is asked for, are read from the trials so far.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from krigopt_gpu.space import Categorical, Integer, Real
from krigopt_gpu.space.domain import MOST_VARIABLES
from krigopt_gpu.space.rules import MOST_VALUES
from krigopt_gpu.space.variables import Variable

Distributions = dict[str, BaseDistribution]
# A trial's parameters as numbers; that of a choice is its position.
Numbers = dict[str, float]
Rule = dict[str, list[float]]

# A range that so many trials in a row have had replaces those before it.
SETTLED = 3


class Survey:
    """Reads each finished trial once, and leaves out those that tell nothing new of the space."""

    def __init__(self, identity: Any = None) -> None:
        self.identity, self._read = identity, 0
        self._kept: list[FrozenTrial] = []
        self._shown: tuple[list[Distributions], Distributions] = [], {}

    def telling(self, trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
        """Enough of the `trials` to show all ranges, their latest order, and all constraints."""
        while self._read < len(trials) and (trial := trials[self._read]).state.is_finished():
            if [*map(_form, self._kept[-SETTLED:])] != [_form(trial)] * SETTLED:
                self._kept.append(trial)
            self._read += 1
        return [*self._kept, *trials[self._read :]]

    def distributions(self, telling: Sequence[FrozenTrial]) -> Distributions:
        """`distributions_of` those trials, which seldom change from one call to the next."""
        if (forms := [dict(trial.distributions) for trial in telling]) != self._shown[0]:
            self._shown = forms, distributions_of(telling)
        return dict(self._shown[1])


def _form(trial: FrozenTrial) -> tuple[Any, ...]:
    return trial.state, trial.distributions, trial.constraints.keys()


def distributions_of(trials: Sequence[FrozenTrial]) -> Distributions:
    """Every parameter that can vary and can be modelled, in the order of first appearance."""
    seen = ranges_seen(trials)
    usable: Distributions = {}
    for name, distribution in ((name, _covering(each)) for name, each in seen.items()):
        with suppress(ValueError):  # such as a seed from 0 to 2⁶⁴
            if not as_variable(distribution).pinned and len(usable) < MOST_VARIABLES:
                usable[name] = distribution
    return usable


def varying(trials: Sequence[FrozenTrial]) -> list[str]:
    """The numeric parameters that have had more than one range."""
    return [
        name
        for name, seen in ranges_seen(trials).items()
        if any(each != seen[0] for each in seen)
        and not any(isinstance(each, CategoricalDistribution) for each in seen)
    ]


def ranges_seen(trials: Sequence[FrozenTrial]) -> dict[str, list[Any]]:
    """Each parameter's distributions, in the order of the trials."""
    seen = defaultdict(list)
    for trial in trials:
        for name, distribution in list(trial.distributions.items()):
            seen[name].append(distribution)
    return seen


def _covering(seen: list[Any]) -> BaseDistribution:
    """The latest distribution, or one around all while it changes or is one value."""
    latest = seen[-1]
    is_settled = all(each == latest for each in seen[-SETTLED:]) and not latest.single()
    if isinstance(latest, CategoricalDistribution) or is_settled:
        return latest
    alike = [each for each in seen if type(each) is type(latest) and each.log == latest.log]
    low, high = min(each.low for each in alike), max(each.high for each in alike)
    return type(latest)(low, high, log=latest.log)


def as_variable(distribution: Any, when: dict[str, Any] | None = None) -> Variable:
    """The variable whose values are the numbers of a distribution."""
    if isinstance(distribution, CategoricalDistribution):
        return Categorical(range(len(distribution.choices)), when=when)
    kind = Integer if isinstance(distribution, IntDistribution) else Real
    return kind(distribution.low, distribution.high, distribution.log, distribution.step, when=when)


def numbers_of(trial: FrozenTrial, distributions: Distributions) -> Numbers:
    """The numbers of a trial's parameters that have a place in the `distributions`."""
    numbers = {}
    for name in trial.params.keys() & distributions.keys():
        distribution = distributions[name]
        with suppress(ValueError):  # a trial that was added may have had other choices
            if type(trial.distributions[name]) is type(distribution):
                numbers[name] = distribution.to_internal_repr(trial.params[name])
    return {name: number for name, number in numbers.items() if math.isfinite(number)}


def nearest_number(distribution: Any, number: float) -> float:
    """The nearest of the numbers that a distribution allows."""
    if isinstance(distribution, CategoricalDistribution):
        return min(number, len(distribution.choices) - 1)
    if distribution.step is not None:
        steps = round((number - distribution.low) / distribution.step)
        number = distribution.low + steps * distribution.step
    return min(max(number, distribution.low), distribution.high)


def rules_of(trials: Sequence[FrozenTrial], distributions: Distributions) -> dict[str, Rule]:
    """For each conditional parameter, the numbers that its parents must be among.

    Only a complete trial shows that a parameter was not needed. A wrong guess mends itself: the
    objective then asks for the parameter after all, and that trial refutes the guess.
    """
    complete = [trial.state == TrialState.COMPLETE for trial in trials]
    rows = [numbers_of(trial, distributions) for trial in trials]
    rules: dict[str, Rule] = {}
    parents: dict[str, Variable] = {}
    for name, distribution in distributions.items():
        absent = [row for row, done in zip(rows, complete, strict=True) if done and name not in row]
        present = [row for row in rows if name in row]
        if absent and present and (rule := _explanation(present, absent, parents)):
            rules[name] = rule
        if 0 < (variable := as_variable(distribution)).value_count <= MOST_VALUES:
            parents[name] = variable
    return rules


def _explanation(
    present: list[Numbers], absent: list[Numbers], parents: dict[str, Variable]
) -> Rule:
    """Conditions that all `present` rows meet. Each rules out most of the `absent` that are left.

    Ties go to the parent with the fewest values, which is the least likely to fit by chance.
    """
    candidates = {
        name: wanted
        for name, variable in sorted(parents.items(), key=lambda pair: pair[1].value_count)
        if all(name in row for row in present)
        and (wanted := _wanted(variable, {row[name] for row in present}))
    }
    rule = {}
    while absent and candidates:
        left = {
            name: [row for row in absent if row.get(name) in wanted]
            for name, wanted in candidates.items()
        }
        best = min(left, key=lambda name: len(left[name]))
        if len(left[best]) == len(absent):
            break
        rule[best], absent = sorted(candidates.pop(best)), left[best]
    # What no parent explains depends on a real number, or the objective was changed.
    return {} if absent else rule


def _wanted(parent: Variable, seen: set[float]) -> set[float]:
    """The values of a parent to take for active: the choices seen, or the range between them."""
    if isinstance(parent, Categorical):
        return seen
    values = (
        parent.value(parent.low + at * (parent.step or 0)) for at in range(parent.value_count)
    )
    return {value for value in values if min(seen) - 1e-9 <= value <= max(seen) + 1e-9}
