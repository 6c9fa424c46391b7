"""A study of ours that follows a study of Optuna."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna.samplers import RandomSampler
from optuna.trial import FrozenTrial, TrialState
from scipy import optimize

from krigopt_gpu.integrations.for_optuna import spaces
from krigopt_gpu.integrations.for_optuna.branches import Branches
from krigopt_gpu.integrations.for_optuna.pins import Pins
from krigopt_gpu.integrations.for_optuna.spaces import Distributions, Numbers, Rule
from krigopt_gpu.study import Study, Trial
from krigopt_gpu.study.tables.results import Earlier, Row


@dataclass(frozen=True)
class SeenProblem:
    """What the trials so far show of the problem. When it changes, the search starts anew.

    Attributes:
        identity: tells one of Optuna's studies from another.
        signs: the factor that turns each objective into something to minimize.
        constraints: their names.
    """

    identity: Any
    distributions: Distributions
    rules: dict[str, Rule]
    signs: tuple[int, ...]
    constraints: tuple[str, ...]
    branches: Branches
    pins: Pins

    @property
    def free(self) -> list[str]:
        """The parameters to search: those that are neither pinned nor switched off by a pin."""
        left_out = {*self.pins.numbers, *self.pins.switch_off(self.rules)}
        return [name for name in self.distributions if name not in left_out]


class Mirror:
    """Hands Optuna's trials to a `Study`, and asks that for points.

    The study numbers its variables and outputs, since Optuna allows names that it does not.

    Args:
        options: further arguments of the `Study`.
    """

    def __init__(self, problem: SeenProblem, **options: Any) -> None:
        self.problem = problem
        self._objectives = [f"y{at}" for at in range(len(problem.signs))]
        self._limited = {name: f"c{at}" for at, name in enumerate(problem.constraints)}
        pins, free = problem.pins, problem.free
        self._names = names = {name: f"x{at}" for at, name in enumerate([*free, *pins.modelled])}
        space = {}
        for name in free:
            rule = problem.rules.get(name, {})
            when = {names[parent]: rule[parent] for parent in rule if parent in free}
            space[names[name]] = spaces.as_variable(problem.distributions[name], when)
        for name in pins.modelled:
            space[names[name]] = pins.variable(name, problem.distributions[name])
        if held := [pins.numbers[name] for name in pins.modelled]:
            weights = np.eye(len(space))[len(free) :]
            options["constraints"] = optimize.LinearConstraint(weights, held, held)
        objective: Any = self._objectives if len(self._objectives) > 1 else self._objectives[0]
        self._study = Study(
            space,
            objective=objective,
            limits=dict.fromkeys(self._limited.values(), (None, 0)),
            **options,
        )
        self._asked: dict[int, Trial] = {}
        self._told: set[int] = set()
        self._first_untold = 0

    def ask(self, number: int) -> Numbers:
        """The active parameters for the trial of that number; none if the search has no point."""
        if number not in self._asked:
            if not (trials := self._study.ask(1)):
                return {}
            self._asked[number] = trials[0]
        return self.proposed(number)

    def proposed(self, number: int) -> Numbers:
        """What `ask` gave the trial of that number, while that runs."""
        x = self._asked[number].x if number in self._asked else {}
        pairs = (each for each in self._names.items() if each[0] not in self.problem.pins.numbers)
        return {name: x[own] for name, own in pairs if x.get(own) is not None}

    def catch_up(self, trials: Sequence[FrozenTrial], asking: int) -> None:
        """Take the new results, and the trials under way but for the one that is `asking`."""
        study, earlier = self._study, Earlier()
        while self._first_untold in self._told:  # Optuna numbers the trials by their places
            self._first_untold += 1
        for trial in trials[self._first_untold :]:
            if trial.number == asking or trial.number in self._told:
                continue
            if not trial.state.is_finished():
                if trial.params and trial.number not in self._asked and self._counts(trial):
                    earlier.under_way.append(study.space.from_user(self._point(trial)))
                continue
            x, outputs = self._point(trial), self._outputs(trial, trials)
            self._told.add(trial.number)
            own = self._asked.pop(trial.number, None)
            if not self._counts(trial):
                if own is not None:
                    study.withdraw(own)
            elif own is not None:
                study.tell(own, outputs, x=x)
            elif trial.params:
                earlier.rows.append(Row(study.space.from_user(x), outputs))
        session = study._session
        for point in session.ledger.expected():
            if point.x not in earlier.under_way:
                study.withdraw(point.id)
        if earlier.rows or earlier.under_way:
            session.add(earlier)

    def _point(self, trial: FrozenTrial) -> dict[str, float]:
        """A number for every variable, also for those that the trial did not use."""
        distributions = self.problem.distributions
        ran, proposed = spaces.numbers_of(trial, distributions), self.proposed(trial.number)
        # A proposal that was moved into the trial's own range has the result of where it went.
        # Told so, the search learns that it is no better, and does not propose it again.
        numbers = proposed | {
            name: number
            for name, number in ran.items()
            if name not in proposed
            or number != spaces.nearest_number(trial.distributions[name], proposed[name])
        }
        numbers = self.problem.pins.numbers | numbers
        for name in self._names.keys() - numbers.keys():
            value = random_value(distributions[name], 0, trial, name)
            numbers[name] = distributions[name].to_internal_repr(value)
        return {own: numbers[name] for name, own in self._names.items()}

    def _counts(self, trial: FrozenTrial) -> bool:
        pins, distributions = self.problem.pins, self.problem.distributions
        return not pins.numbers or pins.admit(spaces.numbers_of(trial, distributions))

    def _outputs(self, trial: FrozenTrial, trials: Sequence[FrozenTrial]) -> dict[str, Any]:
        """A pruned trial counts as failed, because its last value compares with no final one."""
        if trial.state != TrialState.COMPLETE:
            return dict.fromkeys([*self._objectives, *self._limited.values()])
        values = np.multiply(trial.values, self.problem.signs).tolist()
        outputs, given = dict(zip(self._objectives, values, strict=True)), trial.constraints
        for name, own in self._limited.items():
            outputs[own] = given[name] if name in given else _comfortably_met(name, trials)
        return {name: value if math.isfinite(value) else None for name, value in outputs.items()}


def random_value(distribution: Any, seed: int, trial: FrozenTrial, name: str) -> Any:
    """A draw that depends on the seed, the trial and the name alone, in any thread or process."""
    key = np.random.SeedSequence([seed, trial.number, zlib.crc32(name.encode(errors="replace"))])
    sampler: Any = RandomSampler(int(key.generate_state(1)[0]))
    return sampler.sample_independent(None, trial, name, distribution)


def _comfortably_met(name: str, trials: Sequence[FrozenTrial]) -> float:
    """A value for a constraint that a trial did not set, which Optuna takes for met."""
    sizes = [abs(given[name]) for trial in trials if name in (given := trial.constraints)]
    return -float(np.median(sizes))
