"""Search the true values for better best points: `python -m benchmarks.testbed.best_known NAME`."""

import argparse
import functools
import itertools
import json

import numpy as np
import torch
from scipy import optimize

from benchmarks.testbed.cases import BEST_KNOWN, CASES
from krigopt_gpu.space import Categorical, Space


def search(keywords, known=None):
    """The best point that descents find from `known`, or else from x0 with every rule."""
    space = Space(keywords["space"])
    variables = list(space.variables.values())
    start = space.from_user(keywords["x0"] if known is None else known)
    rules, bounds = [()], [(each.low, each.high) for each in variables if hasattr(each, "low")]
    if isinstance(variables[-1], Categorical):  # a rule is the last variable
        rule = start.pop()
        rules = [(rule,)] if known else [(each,) for each in range(variables[-1].value_count)]

    @functools.cache
    def cost(*x):
        return keywords["true_value"](torch.tensor([x], dtype=torch.float64)).item()

    descend = _descend_whole if variables[0].value_count else _descend
    ends = [
        (*descend(lambda x, rule=rule: cost(*x, *rule), np.array(start), np.array(bounds)), *rule)
        for rule in rules
    ]
    best = min(ends, key=lambda x: cost(*x))
    return [variable.value(float(x)) for variable, x in zip(variables, best, strict=True)]


def _descend(cost, start, bounds):
    """Quadratic models over wide steps, which see past the small jumps of a sample mean."""
    options = {"scale": True, "initial_tr_radius": 0.1, "final_tr_radius": 1e-4}
    end = optimize.minimize(cost, start, method="COBYQA", bounds=bounds, options=options).x
    return min(start, end.round(4), key=cost)


def _descend_whole(cost, x, bounds):
    """Steps in one variable while they help, then steps in two."""
    singles = [sign * row for row in np.eye(len(x)) for sign in (1, -1)]
    pairs = [first + second for first, second in itertools.combinations(singles, 2)]
    while True:
        before = x
        for steps in (singles, pairs):
            for step in steps:
                while cost(moved := (x + step).clip(*bounds.T)) < cost(x):
                    x = moved
            if x is not before:
                break
        else:
            return x


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=CASES, metavar="NAME")
    known = json.loads(BEST_KNOWN.read_text())
    for name in parser.parse_args().names:
        known[name] = search(CASES[name].keywords(), known.get(name))
        rows = ",\n".join(f"  {json.dumps(key)}: {json.dumps(x)}" for key, x in known.items())
        BEST_KNOWN.write_text(f"{{\n{rows}\n}}\n")
        print(name, known[name], flush=True)


if __name__ == "__main__":
    main()
