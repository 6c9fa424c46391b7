"""Names whose range depends on a choice. Each range becomes a parameter of its own."""

import copy
import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from optuna.distributions import CategoricalDistribution, FloatDistribution
from optuna.trial import FrozenTrial

# The choices behind a range, as pairs of a name and a number.
_Path = tuple[tuple[str, float | None], ...]


@dataclass(frozen=True)
class Branches:
    """For each such name, the number of the range that each path of choices leads to."""

    paths: dict[str, dict[_Path, int]]

    @classmethod
    def of(cls, trials: Sequence[FrozenTrial], names: Sequence[str]) -> "Branches":
        """The branches of those `names` whose ranges depend on a choice in the `trials`."""
        paths = {}
        for name in names:
            using = [trial for trial in trials if name in trial.distributions]
            ranges = _ranges(name, using, ())
            if len(distinct := list(dict.fromkeys(ranges.values()))) > 1:
                paths[name] = {path: distinct.index(each) for path, each in ranges.items()}
        return cls(paths)

    def key(self, name: str, trial: FrozenTrial) -> str:
        """What a name is called in a trial, given the choices that this has made so far."""
        for path, number in self.paths.get(name, {}).items():
            if all(_number(trial, parent) == wanted for parent, wanted in path):
                return f"{name}\0{number}"
        return name

    def renamed(self, trials: Sequence[FrozenTrial]) -> Sequence[FrozenTrial]:
        """The trials with those keys for names."""
        return [*map(self._renamed, trials)] if self.paths else trials

    def _renamed(self, trial: FrozenTrial) -> FrozenTrial:
        twin, keys = copy.copy(trial), {name: self.key(name, trial) for name in list(trial.params)}
        twin.params = {key: trial.params[name] for name, key in keys.items()}
        twin.distributions = {key: trial.distributions[name] for name, key in keys.items()}
        return twin


def name_of(key: str) -> str:
    """The user's name behind a key."""
    return key.partition("\0")[0]


def _ranges(name: str, trials: list[FrozenTrial], path: _Path) -> dict[_Path, Any]:
    """The latest range on each path below `path`.

    A choice counts if the ranges are told more briefly by its values than by their order in time.
    """
    best: dict[Any, list[FrozenTrial]] = {}
    least: float = _stretches(name, trials)
    for parent in _parents(name, trials) if least > 1 else ():
        groups = defaultdict(list)
        for trial in trials:
            groups[(parent, _number(trial, parent))].append(trial)
        count = sum(_stretches(name, group) for group in groups.values())
        # No change within any group is the better story, however often the choice has changed.
        if (cost := 1 - 1 / count if count == len(groups) else count) < least:
            best, least = groups, cost
    if not best:
        return {path: trials[-1].distributions[name]}
    parts = (_ranges(name, group, (*path, step)) for step, group in best.items())
    return {below: each for part in parts for below, each in part.items()}


def _parents(name: str, trials: list[FrozenTrial]) -> list[str]:
    """What may choose the range: a choice before it, or a count if the ranges lie apart."""
    ranges: list[Any] = [trial.distributions[name] for trial in trials]
    lie_apart = max(each.low for each in ranges) > min(each.high for each in ranges)
    earlier = {
        parent: trial.distributions[parent]
        for trial in trials
        for parent in itertools.takewhile(name.__ne__, list(trial.distributions))
    }
    return [
        parent
        for parent, each in earlier.items()
        if isinstance(each, CategoricalDistribution)
        or (lie_apart and not (isinstance(each, FloatDistribution) and each.step is None))
    ]


def _stretches(name: str, trials: list[FrozenTrial]) -> int:
    """How many runs of trials with one range there are."""
    return len(list(itertools.groupby(trial.distributions[name] for trial in trials)))


def _number(trial: FrozenTrial, name: str) -> float | None:
    if name not in trial.params:
        return None
    return trial.distributions[name].to_internal_repr(trial.params[name])
