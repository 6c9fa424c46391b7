"""Which evaluations to make next: sequential bifurcation, and Morris's method on groups.

Both halve every group that changes the result, until single factors are left. With known
directions no effects cancel, so one path is enough (Bettonvil and Kleijnen, 1997). Without them
each new path is a random trajectory (Morris, 1991) with new groups, which gives an effect that was
hidden another chance.

A path shows what a factor does only at the values that the others have just then. So probes follow,
which hold the important factors and move the rest as one group. The partners in a product or a
minimum show where the result is highest, those in a maximum where it is lowest, and those of any
factor at one end of the step on which it acted.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from krigopt_gpu.screening.assessment import EXTREMES, Assessment
from krigopt_gpu.screening.paths import Job, Path, Step, directed_probe, random_path, rising_path
from krigopt_gpu.space import Space

# In standard errors: a change that is followed up, and one that is measured again.
_LEAD, _HINT = 2.0, 1.4
_MOST_TRIES_OF_LEAD, _MOST_TRIES_OF_HINT, _MOST_TRIES_OF_FAILURE = 12, 3, 2
# A path begins with one group for so many evaluations of the budget.
_BUDGET_PER_GROUP, _LEAST_GROUPS, _MOST_GROUPS = 15, 3, 32
# Morris's method moves every factor alone if the budget pays for so many trajectories.
_FULL_PATHS = 6
# If every factor is important, it stops after so many paths.
_ENOUGH_PATHS = 10
# With directions it stops after so many probes, unless one of them has found a factor.
_ENOUGH_PROBES = 4
# The positions of the first path that are replicated at once, to measure the noise.
_PILOT = 12
# One more step is worked on at a time for so many evaluations left. The last go to the largest.
_ROOM_PER_STEP = 40


@dataclass
class Bifurcation:
    """The plan of a screening. `signs` `(d,)` are the directions of the effects, if known."""

    space: Space
    signs: np.ndarray | None
    budget: int
    noisy: bool
    threshold: float | None
    random: np.random.Generator
    paths: list[Path] = field(default_factory=list)

    def assess(self) -> Assessment:
        """What the results so far show."""
        directed = self.signs is not None
        return Assessment(self.paths, self.space.dimension, directed, self.noisy, self.threshold)

    def next_jobs(self, room: int) -> list[Job]:
        """Up to `room` evaluations that can be made side by side; none if it has finished."""
        known = self.assess()
        if not self.paths:
            jobs = self._new_path(known, room)
            return jobs + [job._replace(replication=1) for job in jobs[:_PILOT] if self.noisy]
        steps = [step for step in known.steps if not known.important.issuperset(step.factors)]
        steps.sort(key=lambda step: -abs(step.change))
        wanted = [jobs for step in steps if (jobs := self._follow(step, known))]
        if not wanted and (jobs := self._new_probe(known, room)):
            return jobs
        if not wanted:
            steps = [step for path in known.probes[:EXTREMES] for step in path.steps]
            steps.sort(key=lambda step: -known.bound(step))
            wanted = [jobs for step in steps if (jobs := self._settle(step, known))]
        if not wanted:
            return self._new_path(known, room)
        wanted = [jobs for jobs in wanted if len(jobs) <= room][: 1 + room // _ROOM_PER_STEP]
        return list(dict.fromkeys(job for jobs in wanted for job in jobs))

    def _follow(self, step: Step, known: Assessment) -> list[Job]:
        """The evaluations for a step that may hold an important factor."""
        if step.path.probe and known.bound(step) < known.threshold:
            return []
        score = known.score(step) if known.is_large(step) else 0.0
        if score > _LEAD and not step.alone:
            return step.split()
        tries = _MOST_TRIES_OF_LEAD if score > _LEAD else _MOST_TRIES_OF_HINT
        return step.repeat() if self.noisy and score > _HINT and step.tries < tries else []

    def _settle(self, step: Step, known: Assessment) -> list[Job]:
        """The evaluations that bring a quiet step closer to a verdict."""
        if self.signs is None and not known.may_clear(step.factors):
            return []
        if not step.changes:
            if step.tries < _MOST_TRIES_OF_FAILURE:
                return step.repeat()
            return [] if step.alone or step.stranded or self.signs is None else step.split()
        if known.contradicted and not step.alone:
            return step.split()
        return step.repeat() if self.noisy and known.bound(step) >= known.threshold else []

    def _new_path(self, known: Assessment, room: int) -> list[Job]:
        """The first evaluations of another path. Groups leave out what is known to matter."""
        factors = list(range(self.space.dimension))
        groups = min(max(self.budget // _BUDGET_PER_GROUP, _LEAST_GROUPS), _MOST_GROUPS)
        if self.signs is not None:
            if self.paths:
                return self._new_corner(known, room)
            return self._begin(rising_path(self.signs), groups, known, room)
        made = sum(not path.probe for path in self.paths)
        if made >= _ENOUGH_PATHS and known.important.issuperset(factors):
            return []
        if _FULL_PATHS * (len(factors) + 1) <= self.budget:
            groups = len(factors)
        else:
            factors = [factor for factor in factors if factor not in known.important]
        path = random_path(len(self.paths), self.space, factors, self.random, made % 2 == 1)
        return self._begin(path, groups, known, room)

    def _new_probe(self, known: Assessment, room: int) -> list[Job]:
        """The two ends of the next probe; none if there is none, or it could clear no factor."""
        rest = [at for at in range(self.space.dimension) if at not in known.important]
        if self.signs is None and not known.may_clear(rest):
            return []
        if (anchor := self._anchor(known)) is None:
            return []
        if self.signs is None:
            path = random_path(len(self.paths), self.space, rest, self.random, False, anchor)
        else:
            path = directed_probe(len(self.paths), self.paths[0], known.important, anchor)
        return self._begin(path, 1, known, room)

    def _new_corner(self, known: Assessment, room: int) -> list[Job]:
        """A probe with the important factors at bounds at which they were not held together yet."""
        held, surprised = list(known.important), any(step.path.probe for step in known.proofs)
        tried = {tuple(path.start[held]) for path in known.probes}
        if len(tried) == 2 ** len(held) or (len(tried) >= _ENOUGH_PROBES and not surprised):
            return []
        corner = self.paths[0].end
        while tuple(corner[held]) in tried:
            corner = self.random.uniform(size=len(corner)).round()
        path = directed_probe(len(self.paths), self.paths[0], known.important, corner)
        return self._begin(path, 1, known, room)

    def _anchor(self, known: Assessment) -> np.ndarray | None:
        """The point `(d,)` of the next probe: the extremes, then the ends of the newest proofs."""
        if (made := len(known.probes)) < EXTREMES:
            if self.signs is not None:
                return (self.paths[0].end, self.paths[0].start)[made]
            return _highest(self.paths, (1, -1)[made])
        newest = {step.factors[0]: step for step in known.proofs}
        proofs = sorted(newest.values(), key=lambda step: -step.path.number)
        ends = [step.path.point(at) for step in proofs for at in (step.last, step.first)]
        held = slice(None) if self.signs is None else list(known.important)
        tried = {tuple(path.start[held]) for path in known.probes}
        return next((end for end in ends if tuple(end[held]) not in tried), None)

    def _begin(self, path: Path, groups: int, known: Assessment, room: int) -> list[Job]:
        """The evaluations that divide a new path into `groups`, if there is room for it."""
        # A path that is left half split would cast doubt on verdicts that stand.
        usual = max([groups + 1, *(len(each.values) for each in self.paths[-2:])])
        if not path.order or room < (usual if "unimportant" in known.verdicts else 2):
            return []
        self.paths.append(path)
        return [Job(path, position, 0) for position in path.cuts(min(groups, room - 1))]


def _highest(paths: list[Path], sign: int) -> np.ndarray:
    """The point `(d,)` at which `sign` times the result was highest."""
    results = [
        (sign * value, path, position)
        for path in paths
        for position, made in path.values.items()
        for value in made.values()
        if math.isfinite(value)
    ]
    _, path, position = max(results, key=lambda each: each[0])
    return path.point(position)
