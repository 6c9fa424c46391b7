"""Exact problems with mixed variables, a limited output and failures."""

import math

import numpy as np

import krigopt_gpu as ko

BRANIN_MINIMUM = 5 / (4 * math.pi)
BOX = {"a": ko.Real(-5, 10), "b": ko.Real(0, 15)}
# The cost of each category, and how far it moves the valley.
KINDS = {"north": (4.0, 1.0), "east": (0.0, -0.5), "south": (9.0, 0.0), "west": (2.0, 2.0)}


def branin(a, b):
    valley = b - 5.1 / (4 * math.pi**2) * a**2 + 5 / math.pi * a - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * np.cos(a) + 10


def mixed(x):
    cost, shift = KINDS[x["kind"]]
    return {"value": branin(x["a"], x["b"] + shift) + cost + (math.log10(x["rate"]) + 2.5) ** 2}


def limited(x):
    a, b = x["a"], x["b"]
    wave = 1.5 - a - 2 * b - 0.5 * math.sin(2 * math.pi * (a**2 - 2 * b))
    return {"value": a + b, "excess": wave}


def failing(x):
    return {"value": math.nan if x["a"] > 2.5 and x["b"] < 7.5 else branin(x["a"], x["b"])}


def problems():
    """By name: the function, its space, its limits and its minimum."""
    others = {"rate": ko.Real(1e-5, 1, log=True), "kind": ko.Categorical(list(KINDS))}
    lowest = branin(np.linspace(-5, 10, 150_001)[:, None], np.arange(16) + KINDS["east"][1]).min()
    square = {"a": ko.Real(0, 1), "b": ko.Real(0, 1)}
    return {
        "mixed": (mixed, {**BOX, "b": ko.Integer(0, 15), **others}, None, lowest),
        "limited": (limited, square, {"excess": (None, 0)}, 0.599788),
        "failing": (failing, BOX, None, BRANIN_MINIMUM),
    }


def suggested(trial, space):
    """A point of the space from one of Optuna's trials."""

    def suggest(name, variable):
        if isinstance(variable, ko.Categorical):
            return trial.suggest_categorical(name, variable.choices)
        if isinstance(variable, ko.Integer):
            return trial.suggest_int(name, int(variable.low), int(variable.high))
        return trial.suggest_float(name, variable.low, variable.high, log=variable.log)

    return {name: suggest(name, variable) for name, variable in space.items()}
