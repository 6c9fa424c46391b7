"""Parameters that the user holds at one value, in a study in which they have had others."""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial

from krigopt_gpu.integrations.for_optuna import spaces
from krigopt_gpu.integrations.for_optuna.branches import name_of
from krigopt_gpu.integrations.for_optuna.spaces import Distributions, Numbers, Rule
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.space import Integer, Real

# About what a variable more adds to the first design.
_TRIALS_PER_PIN = 5


@dataclass(frozen=True)
class Pins:
    """The pinned parameters' `numbers`.

    Attributes:
        modelled: those that stay variables, held by a constraint, so that the trials with other
            values inform the model. That pays if there are many such trials and few pins.
    """

    numbers: Numbers
    modelled: tuple[str, ...]

    @classmethod
    def of(
        cls, numbers: Numbers, trials: Sequence[FrozenTrial], distributions: Distributions
    ) -> "Pins":
        """The pins at these `numbers`, given the `trials` so far."""
        pinned = {name: each for name, each in distributions.items() if name in numbers}
        finished = (each for each in trials if each.state.is_finished()) if pinned else ()
        rows = (spaces.numbers_of(trial, pinned) for trial in finished)
        missed = [{name for name in row if row[name] != numbers[name]} for row in rows if row]
        varied = tuple(filter(set().union(*missed).__contains__, pinned))
        numbers, free = {name: numbers[name] for name in pinned}, len(distributions) - len(pinned)
        if any(missed[-1:]):  # they are new, and may be others again in the next trial
            # In many variables a trust region leads, which needs a good result at the pins to
            # start from. The search without pins gives one.
            has_many = len(distributions) >= 2 * TUNING.few_variables
            return cls({}, ()) if has_many else cls(numbers, varied)
        pays = len(varied) <= min(sum(map(bool, missed)) / _TRIALS_PER_PIN, free)
        return cls(numbers, varied if pays else ())

    def admit(self, ran: Numbers) -> bool:
        """Whether a trial with these numbers has a place in the model."""
        pairs = self.numbers.items()
        return all(name in self.modelled or ran.get(name, pin) == pin for name, pin in pairs)

    def switch_off(self, rules: dict[str, Rule]) -> set[str]:
        """The conditional parameters that are never used under the pins."""
        off: set[str] = set()
        for name, rule in rules.items():  # parents come first
            for parent, wanted in rule.items():
                if parent in off or self.numbers.get(parent, wanted[0]) not in wanted:
                    off.add(name)
        return off

    def variable(self, name: str, distribution: Any) -> Integer | Real:
        """A variable that has the pin among its values, so that a constraint can hold it there."""
        if isinstance(distribution, CategoricalDistribution):
            return Integer(0, len(distribution.choices) - 1)
        ends = distribution.low, distribution.high, self.numbers[name]
        if isinstance(distribution, IntDistribution):
            return Integer(round(min(ends)), round(max(ends)), distribution.log)
        return Real(min(ends), max(ends), distribution.log)


def shrunk(trials: Sequence[FrozenTrial]) -> Numbers:
    """The parameters whose range has become one value."""
    numbers = {}
    for name, seen in spaces.ranges_seen(trials).items():
        if seen[-1].single() and not isinstance(seen[-1], CategoricalDistribution):
            lengths = [len(list(run)) for _, run in itertools.groupby(seen)]
            if len(lengths) > 1 and max(lengths[-2:]) >= spaces.SETTLED:
                numbers[name] = seen[-1].low
    return numbers


def given(
    trial: FrozenTrial,
    trials: Sequence[FrozenTrial],
    distributions: Distributions,
    withheld: set[str],
) -> Numbers:
    """What was enqueued for a trial or is set in it. A `withheld` name keeps its latest value."""
    numbers, known = {}, trial.system_attrs.get("fixed_params", {}) | trial.params
    for key, distribution in distributions.items():
        values = [known[name_of(key)]] if name_of(key) in known else []
        if name_of(key) in withheld:
            values += [each.params[key] for each in reversed(trials) if key in each.params]
        with suppress(ValueError):  # Optuna refuses such a value when the trial asks for it
            if values and math.isfinite(number := distribution.to_internal_repr(values[0])):
                numbers[key] = number
    return numbers
