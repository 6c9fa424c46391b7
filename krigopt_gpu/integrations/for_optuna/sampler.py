"""The sampler that Optuna calls."""

import secrets
import threading
from collections.abc import Callable, Sequence
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.samplers._base import _process_constraints_after_trial
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from krigopt_gpu.checks import MOST_OBJECTIVES, check_count
from krigopt_gpu.integrations.for_optuna import pins, spaces
from krigopt_gpu.integrations.for_optuna.branches import Branches
from krigopt_gpu.integrations.for_optuna.mirror import Mirror, SeenProblem, random_value
from krigopt_gpu.integrations.for_optuna.spaces import Distributions
from krigopt_gpu.methods.core.protocol import Method
from krigopt_gpu.numerics.tensors import Device
from krigopt_gpu.study import Study


class OptunaSampler(BaseSampler):
    """A sampler for Optuna that proposes trials as `ko.Study` does.

    It learns the space from the trials, with the conditions under which each parameter is used.
    Constraints come from `trial.set_constraint`. It keeps away from failed and pruned trials, and
    allows for running ones. All that it knows is in Optuna's storage, so any study can resume.

    Args:
        seed: fixes everything that it draws.
        noisy: whether the objective is. None looks for noise in the results, and from then on
            searches as True does.
        method: a name, or an object from `ko.methods`.
        constraints_func: from a finished trial to values that must be at most 0, as in Optuna's
            own samplers.
        device: where the tensors live.

    Example:
        >>> import optuna
        >>> study = optuna.create_study(sampler=ko.integrations.OptunaSampler(seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2, n_trials=10)
        >>> print(f"{study.best_params['x']:.1f}")
        0.3
    """

    def __init__(
        self,
        seed: int | None = None,
        *,
        noisy: bool | None = None,
        method: str | Method = "auto",
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        device: Device = None,
    ) -> None:
        if not (constraints_func is None or callable(constraints_func)):
            raise TypeError(
                f"constraints_func must be a function of a trial, not {constraints_func!r}."
            )
        self._seed = secrets.randbits(53) if seed is None else check_count("seed", seed, 0)
        self._options: dict[str, Any] = {"noisy": noisy, "method": method, "device": device}
        self._constraints_func = constraints_func
        # A mistake would otherwise show only in the second trial, and fail that.
        Study([(0, 1)], **self._options)
        self._mirror: Mirror | None = None
        self._survey, self._lock = spaces.Survey(), threading.Lock()

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> Distributions:
        """All parameters that some trial has used."""
        if (count := len(study.directions)) > MOST_OBJECTIVES:
            raise ValueError(
                f"OptunaSampler serves up to {MOST_OBJECTIVES} directions, not {count}. Turn those "
                "that only need to be good enough into constraints, or use NSGAIIISampler."
            )
        with self._lock:
            telling = self._telling(study, _trials_of(study))
            return self._survey.distributions(telling)

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: Distributions
    ) -> dict[str, Any]:
        """The next point of the search, in the parameters that it expects to be used."""
        if not search_space:
            return {}
        with self._lock:
            problem, trials = self._problem_of(study, trial, search_space)
            if not problem.free:
                return {}
            # Taken out while it changes, so that an interrupt leaves no half-told study behind.
            mirror, self._mirror = self._mirror, None
            if mirror is None or mirror.problem != problem:
                # Processes with one seed start at different trials, and so draw different designs.
                seed = hash((self._seed, trial.number)) % 2**53
                mirror = Mirror(problem, seed=seed, **self._options)
            mirror.catch_up(trials, trial.number)
            numbers, self._mirror = mirror.ask(trial.number), mirror
        if not numbers:
            pairs = search_space.items()
            return {name: random_value(each, self._seed, trial, name) for name, each in pairs}
        # A name with several ranges waits for `sample_independent`, when its choices are made.
        given = [name for name in numbers if name in search_space]
        return {name: search_space[name].to_external_repr(numbers[name]) for name in given}

    def sample_independent(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """A random value for a new parameter; for one whose range moved, the nearest in it."""
        with self._lock:
            if (mirror := self._mirror) is not None:
                key = mirror.problem.branches.key(param_name, trial)
                if (number := mirror.proposed(trial.number).get(key)) is not None:
                    nearest = spaces.nearest_number(param_distribution, number)
                    return param_distribution.to_external_repr(nearest)
        return random_value(param_distribution, self._seed, trial, param_name)

    def after_trial(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        state: TrialState,
        values: Sequence[float] | None,
    ) -> None:
        """Store the values of `constraints_func` with the trial."""
        if self._constraints_func is not None:
            _process_constraints_after_trial(self._constraints_func, study, trial, state)

    def __getstate__(self) -> dict[str, Any]:
        rebuilt = ("_mirror", "_survey", "_lock")
        return {name: each for name, each in vars(self).items() if name not in rebuilt}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _mirror=None, _survey=spaces.Survey(), _lock=threading.Lock())

    def _telling(self, study: optuna.Study, trials: list[FrozenTrial]) -> list[FrozenTrial]:
        identity = study.study_name, trials[0].datetime_start if trials else None
        if identity != self._survey.identity:
            self._survey = spaces.Survey(identity)
        return self._survey.telling(trials)

    def _problem_of(
        self, study: optuna.Study, trial: FrozenTrial, search_space: Distributions
    ) -> tuple[SeenProblem, Sequence[FrozenTrial]]:
        """The problem as it stands for a trial, and all trials with its keys for names."""
        every = _trials_of(study)
        telling: Sequence[FrozenTrial] = self._telling(study, every)
        distributions, varying = self._survey.distributions(telling), spaces.varying(telling)
        withheld = distributions.keys() - search_space.keys()  # as by PartialFixedSampler
        branches = Branches.of(every, [name for name in varying if name in distributions])
        trials = branches.renamed(every)
        if branches.paths:
            telling, distributions = trials, spaces.distributions_of(trials)
        else:
            distributions |= search_space
        pinned = pins.shrunk(telling) if varying else {}
        pinned |= pins.given(trial, trials, distributions, withheld)
        complete = [each for each in telling if each.state == TrialState.COMPLETE]
        uses_all = all(distributions.keys() <= each.params.keys() for each in complete)
        problem = SeenProblem(
            self._survey.identity,
            distributions,
            {} if uses_all else spaces.rules_of(trials, distributions),
            tuple(-1 if each == StudyDirection.MAXIMIZE else 1 for each in study.directions),
            tuple(sorted({name for each in complete for name in each.constraints})),
            branches,
            pins.Pins.of(pinned, trials, distributions),
        )
        return problem, trials


def _trials_of(study: optuna.Study) -> list[FrozenTrial]:
    """All trials. Under a Hyperband pruner, the study itself shows only those of one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)
