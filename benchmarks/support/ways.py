"""The ways in which users ask for the optimum of one noisy problem."""

import time
from functools import partial

import numpy as np
import pandas as pd
import torch

import krigopt_gpu as ko
from benchmarks.problems.families import draw


class Question:
    """A drawn problem as a user has it: a function of one point and a seed."""

    def __init__(self, family, seed, dimension, budget, device="cpu", **more):
        plain = dict.fromkeys(["whole", "shared", "choice", "failures"], False)
        given = {"dimension": dimension, "law": "constant", "noise": 0.1, "x0": True}
        self.problem = draw(family, seed, **plain, **given, **more).problem
        self.budget, self.seed, self.device = budget, seed, device
        self.space, self.x0 = list(self.problem.space), list(self.problem.x0)

    def __call__(self, x, seed):
        point = torch.tensor(np.array([x[: len(self.space)]], dtype=float))
        return self.problem.fun(point, torch.tensor([seed])).item()

    def minimize(self, fun=None, space=None, **options):
        usual = {"budget": self.budget, "seed": self.seed, "x0": self.x0, "device": self.device}
        return ko.minimize(fun or self, space or self.space, progress=False, **usual | options)


def with_idle_limit(question):
    def outputs(x, seed):
        return {"value": question(x, seed), "wait": np.random.default_rng(seed).normal(1, 0.1)}

    return question.minimize(outputs, limits={"wait": (None, 50)}).x


def with_idle_choice(question):
    space = [*question.space, ko.Categorical(range(3))]
    return question.minimize(space=space, x0=[*question.x0, 0]).x[:-1]


def by_hand(question, count):
    study = ko.Study(question.space, x0=question.x0, seed=question.seed, device=question.device)
    for made in range(0, question.budget, count):
        for trial in study.ask(min(count, question.budget - made)):
            study.tell(trial, question(trial.x, trial.seed))
    return study.result().x


def at_once(question, count):
    def many(points, seed):
        return points.new_tensor([*map(question, points.tolist(), seed.tolist())])

    return question.minimize(many, vectorized=True, workers=count).x


def in_two_halves(question):
    half = question.budget // 2
    first = question.minimize(budget=half)
    return question.minimize(budget=half, seed=question.seed + 1, data=first.history).x


def in_optuna(question):
    """Optuna's best trial is a lucky draw, so the answer is that of a study of all its trials."""
    trials = optuna_trials(
        question, ko.integrations.OptunaSampler(question.seed, device=question.device)
    )
    rows = [trial.params | {"value": trial.value} for trial in trials]
    return ko.Study(question.space, data=rows, noisy=True, seed=0).result().x


def optuna_trials(question, sampler):
    import optuna

    def objective(trial):
        return question([trial.suggest_float(name, 0, 1) for name in names], trial.number)

    names = [f"x{at}" for at in range(len(question.space))]
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial(dict(zip(names, question.x0, strict=True)))
    study.optimize(objective, question.budget)
    return study.get_trials(deepcopy=False)


WAYS = {
    "minimize": lambda question: question.minimize().x,
    "with a limit that never binds": with_idle_limit,
    "with a choice that does not matter": with_idle_choice,
    "Study": partial(by_hand, count=1),
    "Study, 8 at a time": partial(by_hand, count=8),
    "8 workers": partial(at_once, count=8),
    "50 workers": partial(at_once, count=50),
    "in two halves": in_two_halves,
    "in Optuna": in_optuna,
}


def run_of(family, seed, way, dimension, budget, device="cpu"):
    """One run that is asked for in that way, as a row of `scoring.runs_of`."""
    question, start = Question(family, seed, dimension, budget, device), time.process_time()
    left = question.problem.gap(list(WAYS[way](question)))
    row = {"family": family, "seed": seed, "left": left, "seconds": time.process_time() - start}
    return pd.DataFrame([row])
