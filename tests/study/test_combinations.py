"""Features in random combinations. A seed fixes a case, and every case must keep the same rules."""

import pickle
import random

import numpy as np
import pytest

import krigopt_gpu as ko

# A variable, and its values in the order of its scale; None for a continuum from 0 to 1.
KINDS = [
    (lambda **rule: ko.Real(0, 1, **rule), None),
    (lambda **rule: ko.Real(0, 1, **rule), None),
    (lambda **rule: ko.Integer(0, 8, **rule), range(9)),
    (lambda **rule: ko.Ordinal([2, 4, 8, 32], **rule), [2, 4, 8, 32]),
    (lambda **rule: ko.Categorical(["a", "b", "c"], **rule), ["a", "b", "c"]),
]


class Case:
    """A bowl, an opposite objective and a load. Wide cases reach the trust region."""

    def __init__(self, seed):
        self.random = draw = random.Random(seed)
        wide = seed % 2
        self.kinds = {"v0": KINDS[0]}
        self.kinds |= {f"v{at}": draw.choice(KINDS) for at in range(1, 9 if wide else 3)}
        self.best = {name: draw.uniform(0.2, 0.8) for name in self.kinds}
        self.noise = 0.03 * (wide or self.chance(0.6))
        self.objectives = ["cost", "size"] if self.chance(0.25) else ["cost"]
        self.levels = len(self.objectives) == 1 and self.chance(0.2)
        self.conditional, self.constrained, self.limited, self.failing, self.maximize = (
            self.chance(0.3) for _ in range(5)
        )
        self.budget = 70 if wide else draw.choice([3, 12, 25])
        self.drive = draw.choice([in_one_call, interrupted, by_hand])
        self.calls = []
        self.options = {
            "seed": seed,
            "objective": self.objectives if len(self.objectives) > 1 else "cost",
            "common_random_numbers": self.chance(0.4),
            "limits": {"load": (None, 0.55)} if self.limited else None,
            "constraints": (lambda x: x["v0"] - 0.7) if self.constrained else (),
            "x0": self.start() if self.chance(0.5) else None,
        }

    def chance(self, share):
        return self.random.random() < share

    def space(self):
        space = {name: make() for name, (make, _) in self.kinds.items()}
        if self.conditional:
            space["on"], space["extra"] = ko.Categorical([0, 1]), ko.Real(0, 1, when={"on": [1]})
        return space | ({"days": ko.Fidelity([30, 365], costs=[1, 4])} if self.levels else {})

    def start(self):
        x = {name: values[0] if values else 0.1 for name, (_, values) in self.kinds.items()}
        x |= {"on": 0, "extra": None} if self.conditional else {}
        return x | ({"days": 365} if self.levels else {})

    def truth(self, x):
        shares = {
            name: values.index(x[name]) / (len(values) - 1) if values else x[name]
            for name, (_, values) in self.kinds.items()
        }
        cost = sum((shares[name] - self.best[name]) ** 2 for name in shares)
        cost += 0.1 * (x.get("extra") or 0) + 0.3 * (x.get("days") == 30)
        sign, load = -1 if self.maximize else 1, np.mean([*shares.values()])
        return {"cost": sign * cost, "size": sign * (1 - load), "load": load}

    def simulate(self, x, seed):
        self.calls.append(x)
        if self.failing and x["v0"] > 0.85:
            return None
        luck = np.random.default_rng(seed)
        return {name: mean + self.noise * luck.normal() for name, mean in self.truth(x).items()}

    def optimize(self, **more):
        call = ko.maximize if self.maximize else ko.minimize
        return call(self.simulate, self.space(), budget=self.budget, **self.options, **more)

    def is_allowed(self, x):
        inside = all(x[n] in v if v else 0 <= x[n] <= 1 for n, (_, v) in self.kinds.items())
        active = not self.conditional or (x["extra"] is None) == (x["on"] == 0)
        return inside and active and (not self.constrained or x["v0"] <= 0.7 + 1e-9)


def in_one_call(case, path):
    return case.optimize(storage=path)


def interrupted(case, path):
    stop = case.random.randint(1, case.budget)
    first = case.optimize(storage=path, callback=lambda result: result.nfev >= stop)
    result = case.optimize(storage=path)
    assert result.history["value"][: first.nfev].equals(first.history["value"])
    return result


def by_hand(case, path):
    options = case.options | {"budget": case.budget, "maximize": case.maximize, "storage": path}
    count = case.random.choice([1, 3, 8])
    with ko.Study(case.space(), **options) as study:
        while trials := study.ask(count):
            case.random.shuffle(trials)
            for trial in trials:
                study.tell(trial, case.simulate(trial.x, trial.seed))
        return study.result()


@pytest.mark.parametrize("seed", range(48))
def test_any_combination_keeps_the_rules(seed, tmp_path):
    case, path = Case(seed), tmp_path / "study.db"
    result = case.drive(case, path)

    assert result.nfev == len(case.calls) == len(result.history)
    assert sum(0.25 if x.get("days") == 30 else 1 for x in case.calls) <= case.budget
    assert all(map(case.is_allowed, [*case.calls, result.x]))
    assert result.x.get("days", 365) == 365

    truth, (low, high) = case.truth(result.x), result.interval
    assert low <= result.fun <= high
    assert abs(result.fun - truth["cost"]) <= max(8 * case.noise + 1e-9, 2 * (high - low))
    if case.limited and result.outputs.loc["load", "verdict"] == "met":
        assert truth["load"] <= 0.55 + 3 * case.noise
    if len(case.objectives) == 1 and case.budget >= 25 and not case.limited:
        assert abs(truth["cost"]) < len(case.kinds) / 16  # a random point has about d / 7

    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert ko.load(path).result().x == result.x
