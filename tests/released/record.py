"""Writes what a release stores, for the tests of all later ones.

Run `python tests/released/record.py` once at each release. It fills a folder named after the
version, which is never changed again. The cases use public names only.

Two commits were released as 0.1.0. The later one, which brought the second format of study files,
has the folder `0.1.0-9897076`.
"""

import inspect
import json
import math
import pickle
import sys
import warnings
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from botorch.models.transforms import Normalize, Standardize
from gpytorch.kernels import RQKernel
from scipy.optimize import LinearConstraint, NonlinearConstraint

import krigopt_gpu as ko

BOX = [(0.0, 1.0)] * 2
MIXED = {
    "a": ko.Real(0.1, 1, log=True),
    "n": ko.Integer(1, 4),
    "rule": ko.Categorical(["fifo", None]),
}
PROBES = np.array([[0.2, 0.0], [0.55, 1.0], [0.9, 1.0]])
BUDGET = 10


def bowl(x):
    return float(np.sum((x - 0.3) ** 2))


def shop(x, seed):
    noise = np.random.default_rng(seed).normal(0, 0.05)
    return {"cost": x["a"] + x["n"] / 10 + (x["rule"] is None) + noise, "wait": 2 / x["n"]}


def mesh(x):
    return (x["a"] - 0.3) ** 2 + abs(x["a"] - 0.35) + 3 / x["days"]


def batches(x, seed):
    cost = shop({"a": x["slack"] or 0, "n": x["size"] / 16, "rule": x["rule"]}, seed)["cost"]
    return ko.Measured(cost + x["k"] / 1000, 0.05)


def line(x, seed):
    noise = np.random.default_rng(seed).normal(0, 0.05, 2)
    return {"value": bowl(x) + noise[0], "load": x.sum() + noise[1]}


def method_objects():
    model = partial(ko.Kriging, penalty=ko.SCAD(0.1))
    return {
        "parts": ko.methods.EGO(model, ko.acquisition.LogEI, {"name": "focus"}, design=8),
        "nested": ko.methods.Evolution(2, 4, mating=ko.methods.evolution.Tournament()),
    }


def studies():
    """The arguments of `minimize` for each study file."""
    plain, mixed = {"fun": bowl, "space": BOX}, {"fun": shop, "space": MIXED, "objective": "cost"}
    kinds = {
        "size": ko.Ordinal([16, 32, 64]),
        "k": ko.Integer(1, 1000, log=True),
        "rule": ko.Categorical(["fifo", "edd"]),
        "slack": ko.Real(0, 1, when={"rule": "edd"}),
    }
    return {
        "default": plain,
        "named": plain | {"method": "de"},
        "nested": plain | {"method": method_objects()["nested"]},
        "mixed": mixed | {"limits": {"wait": (None, 1)}},
        "front": mixed | {"objective": ["cost", "wait"]},
        "formula": mixed | {"objective": "cost + 2*wait", "x0": {"a": 0.5, "n": 4, "rule": None}},
        "kinds": {"fun": batches, "space": kinds},
    }


def unfinished_studies():
    """For each study file, the results after which it is stopped, and the arguments."""
    wide = {"fun": line, "space": [(0.0, 1.0)] * 8, "x0": [0.6] * 8, "budget": 120}
    narrow = {"fun": line, "space": BOX, "x0": [0.6] * 2, "budget": 40}
    levels = {"a": (0.0, 1.0), "days": ko.Fidelity([30, 365], costs=[1, 4])}
    return {
        "in the design": (3, {"fun": bowl, "space": BOX, "budget": 16}),
        "exact": (11, {"fun": bowl, "space": BOX, "budget": 16}),
        "in the region": (70, wide | {"common_random_numbers": True}),
        "with limits": (20, narrow | {"limits": {"load": (0.8, None)}}),
        "in the confirmation": (33, narrow | {"limits": {"load": (0.8, None)}}),
        "on a front": (20, narrow | {"objective": ["value", "load"]}),
        "with levels": (14, {"fun": mesh, "space": levels, "budget": 14}),
        "published": (20, narrow | {"method": "sko"}),
    }


def file_of(unfinished):
    return f"unfinished-{unfinished.replace(' ', '-')}.db"


def compare(storage, fun=bowl, **changes):
    methods = {"auto": "auto", "by another label": "es", **method_objects()}
    options = {"methods": methods, "runs": 2, "budget": 9, "checkpoints": 2} | changes
    problem = ko.Problem(fun, BOX, name="bowl", optimum=0.0, noisy=False)
    return ko.compare(problem, storage=storage, **options)


def models():
    random = np.random.default_rng(0)
    X = np.column_stack([random.random(14), random.integers(0, 2, 14)])
    y = np.sin(5 * X[:, 0]) + X[:, 1]
    twice, noisy = np.tile(X, (2, 1)), np.tile(y, 2) + random.normal(0, 0.1, 28)
    table = pd.DataFrame({"a": X[:, 0], "rule": np.where(X[:, 1], "lifo", "fifo")})
    transforms = {"input_transform": Normalize(2), "outcome_transform": Standardize(1)}
    kinds = {
        "plain": ko.Kriging(X, y),
        "noise": ko.Kriging(twice, noisy, criterion="reml", trend="linear"),
        "known noise": ko.Kriging(X, y, 0.01, kernel="matern32", form="product"),
        "nugget": ko.Kriging(X, y, noise="nugget", kernel="exponential", isotropic=True),
        "varying noise": ko.Kriging(twice, noisy, noise="varying"),
        "penalty": ko.Kriging(X, y, penalty=ko.SCAD(), criterion="leave-one-out"),
        "held": ko.Kriging(X, y, kernel="power-exponential", mean=0.5, ranges=[0.3, None]),
        "blend": ko.Kriging(X, y, kernel="blend"),
        "categories": ko.Kriging(table, y),
        "seeds": ko.Kriging(twice, noisy, seeds=[0] * 14 + [1] * 14),
        "transforms": ko.Kriging(torch.tensor(X), torch.tensor(y)[:, None], **transforms),
        "gpytorch": ko.Kriging(X, y, kernel=RQKernel()),
        "batch": ko.Kriging(np.stack([X, X]), np.stack([y, noisy[:14] > 0.5]), kernel="auto"),
    }
    kinds = {name: model.fit() for name, model in kinds.items()}
    kinds["conditioned"] = kinds["noise"].conditioned_on([[0.5, 1.0]], [2.0])
    kinds["adopted"] = ko.Kriging.around(kinds["held"].process, kinds["held"].solution)
    kinds["unfitted"] = ko.Kriging(X, y, ranges=0.5)
    many = random.random((60, 2))
    heights = np.sin(5 * many[:, 0]) + many[:, 1]
    return {f"Kriging, {name}": model for name, model in kinds.items()} | {
        "hierarchical": ko.HierarchicalKriging(many, heights, max_cluster=16).fit(),
        "surface": ko.ResponseSurface(many, heights),
        "canonical": ko.ResponseSurface(many, heights).canonical(),
        "variogram": ko.variogram(many, heights),
        "variogram fit": ko.variogram(many, heights).fit(),
    }


def results():
    exact = ko.minimize(bowl, BOX, budget=BUDGET, seed=0, method="random")
    exact.model.predict(PROBES)
    try:
        ko.minimize(lambda x: "text", BOX, budget=3, seed=0)
    except ko.EvaluationError as caught:
        error = caught
    robust = ko.robust.WorstCase(bowl, BOX, 0.1)
    return {
        "result": exact,
        "noisy result": ko.minimize(**studies()["mixed"], budget=14, seed=0),
        "front result": ko.minimize(**studies()["front"], budget=14, seed=0),
        "error": error,
        "choice": ko.select_best(lambda x, seed: x + seed % 7 / 70, [0, 1], indifference=1, seed=0),
        "robust result": ko.robust.optimize(robust, budget=6, seed=0),
        "comparison": compare(None, math.fsum, methods=["de", "rsm"]),
    }


def live_studies():
    """Studies in memory, each with ten results and a pending trial."""
    constraints = [LinearConstraint([1, 1, 1], 1, 1), NonlinearConstraint(max, 0.4, 0.8)]
    found = {
        "study": ko.Study(MIXED, budget=30, maximize=True, seed=0),
        "noisy study": ko.Study(BOX, noisy=True, limits={"id": (None, 99)}, seed=0),
        "constrained study": ko.Study(
            [(0, 1)] * 3, method=ko.methods.EGO(design=5), constraints=constraints, seed=0
        ),
    }
    for study in found.values():
        for _ in range(10):
            trial = study.ask()
            study.tell(trial, {"value": trial.seed % 100, "id": trial.id})
        study.ask()
    return found


def options():
    """An object of each public class that needs no argument, and a few that do."""
    found = {
        "variables": MIXED,
        "penalties": [ko.SCAD(0.1, 3.0), ko.L1(), ko.L2(convention="dicekriging")],
        "trial": ko.Study(MIXED, seed=0, method="random").ask(),
        "problem": ko.Problem(math.fsum, BOX, maximize=True),
        "built-in problem": ko.problems.get("branin"),
        "built-in problems": list(map(ko.problems.get, ko.problems.names())),
        "Markov chain": ko.problems.MarkovObjective(ko.problems.queueing_network, [(0.1, 2)]),
        **method_objects(),
    }
    for package in (ko.methods, ko.methods.evolution):
        for name in package.__all__:
            kind = getattr(package, name)
            needs = any(each.default is each.empty for each in _parameters(kind))
            if not (needs or inspect.isabstract(kind)):
                found[name] = kind()
    return found | {"procedure": ko.selection.KN(0.1)}


def observe(thing):
    """What a user reads off a thing, as JSON's types."""
    if isinstance(thing, ko.Kriging | ko.HierarchicalKriging):
        table = pd.DataFrame({"a": PROBES[:, 0], "rule": ["fifo", "lifo", "lifo"]})
        return observe(thing.predict(table if thing._columns.labels else PROBES, True))
    if isinstance(thing, ko.ResponseSurface):
        return observe([thing.predict(PROBES), thing.lack_of_fit.degrees, thing.canonical()])
    if isinstance(thing, ko.Result):
        parts = ("x", "fun", "interval", "nfev", "success", "message", "history")
        return {name: observe(getattr(thing, name)) for name in parts}
    if isinstance(thing, ko.Study):
        return observe([thing.result().history, [(each.id, each.x) for each in thing.pending]])
    if isinstance(thing, ko.EvaluationError):
        return [str(thing), observe(thing.result)]
    if isinstance(thing, ko.Problem):
        cheap = thing.name in ("fsum", "branin")
        return [repr(thing), thing.maximize, float(thing.fun(PROBES[1])) if cheap else None]
    if isinstance(thing, ko.problems.MarkovObjective):
        return thing([0.5])
    if isinstance(thing, pd.DataFrame):
        return observe(thing.astype(object).where(thing.notna(), None).to_dict("list"))
    if isinstance(thing, np.ndarray | np.generic):
        return thing.tolist()
    if isinstance(thing, dict):
        return {name: observe(value) for name, value in thing.items()}
    if isinstance(thing, list | tuple):
        return [observe(each) for each in thing]
    if isinstance(thing, partial):
        return observe([thing.func, thing.keywords])
    if isinstance(thing, type):
        return thing.__name__
    return {"class": type(thing).__name__} | observe(vars(thing)) if _has_fields(thing) else thing


def signatures():
    """The parameters of each public name, and of the public members of our classes."""
    found, waiting = {}, [(name, getattr(ko, name)) for name in dir(ko)]
    for name, thing in waiting:
        if inspect.ismodule(thing):
            members = [*thing.__all__, *(["evolution"] if name == "methods" else [])]
            waiting += [(f"{name}.{each}", getattr(thing, each)) for each in members]
            continue
        found[name] = [[each.name, each.kind.name, _default(each)] for each in _parameters(thing)]
        # The members of the classes in the subpackages are their protocol with the library.
        for owner in thing.__mro__ if inspect.isclass(thing) and "." not in name else ():
            if owner.__module__.startswith("krigopt_gpu"):
                members = [each for each in vars(owner) if not each.startswith("_")]
                waiting += [(f"{name}.{each}", getattr(thing, each)) for each in members]
    return dict(sorted(found.items()))


def _has_fields(thing):
    return hasattr(thing, "__dataclass_fields__")


def _parameters(thing):
    try:
        return list(inspect.signature(thing).parameters.values())
    except (TypeError, ValueError):
        return []


def _default(parameter):
    if parameter.default is parameter.empty:
        return "required"
    plain = isinstance(parameter.default, int | float | str | None)
    return repr(parameter.default) if plain else "optional"


def record(folder):
    folder.mkdir()
    expected = {"studies": {}, "unfinished": {}, "pickles": {}}
    for name, arguments in studies().items():
        result = ko.minimize(**arguments, budget=BUDGET, seed=0, storage=folder / f"{name}.db")
        expected["studies"][name] = observe(result)
    for name, (count, arguments) in unfinished_studies().items():
        stop = {"callback": lambda result, count=count: result.nfev >= count}
        ko.minimize(**arguments, **stop, seed=0, storage=folder / file_of(name))
        expected["unfinished"][name] = observe(ko.load(folder / file_of(name)).result())
    expected["comparison"] = observe(compare(folder / "comparison.db").runs)
    with zipfile.ZipFile(folder / "pickles.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, thing in (models() | results() | live_studies() | options()).items():
            archive.writestr(name, pickle.dumps(thing))
            expected["pickles"][name] = observe(thing)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
    lines = [f"{json.dumps(name)}: {json.dumps(each)}" for name, each in signatures().items()]
    (folder / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    record(Path(__file__).with_name(sys.argv[1] if sys.argv[1:] else ko.__version__))
