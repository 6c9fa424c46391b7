"""Other optimizers at their defaults. Each minimizes a `Blackbox` and returns its answer."""

import warnings

import numpy as np
import torch
from scipy.stats import qmc

from krigopt_gpu.space import Space


class Blackbox:
    """A problem as the peers meet it: a function of a vector that averages its replications."""

    def __init__(self, problem, budget, seed, replications=1):
        variables = Space(problem.space).variables.values()
        self.problem, self.seed, self.replications = problem, seed, replications
        self.bounds = np.array([(each.low, each.high) for each in variables], dtype=float)
        self.whole = np.array([each.levels > 0 for each in variables])
        self.calls = budget // replications
        self._random = np.random.default_rng(seed)

    def __call__(self, x):
        rows = torch.tensor(self.snap(x)).expand(self.replications, -1)
        seeds = torch.tensor(self._random.integers(2**31, size=self.replications))
        return self.problem.outputs(rows, seeds)[:, 0].mean().item()

    def snap(self, x):
        return np.where(self.whole, np.round(x), x).astype(float)

    def design(self):
        dimension = len(self.bounds)
        unit = qmc.LatinHypercube(dimension, seed=self.seed).random(max(10, 2 * dimension + 2))
        return self.snap(qmc.scale(unit, *self.bounds.T))


def botorch(box):
    """Log EI; under noise, noisy log EI and the minimizer of the posterior mean."""
    from botorch import acquisition, fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.models.transforms import Normalize
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(box.seed)
    bounds, noisy = torch.tensor(box.bounds.T), box.problem.noisy
    effort = (5, 256) if noisy else (10, 512)

    def best_of(criterion):
        return box.snap(optimize_acqf(criterion, bounds, 1, *effort)[0][0].numpy())

    points = list(box.design())
    gains = [[-box(x)] for x in points]
    while noisy or len(points) < box.calls:
        X, Y = torch.tensor(np.array(points)), torch.tensor(np.array(gains))
        model = SingleTaskGP(X, Y, input_transform=Normalize(X.shape[1], bounds=bounds))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        if len(points) >= box.calls:
            return best_of(acquisition.PosteriorMean(model))
        if noisy:
            points.append(best_of(acquisition.qLogNoisyExpectedImprovement(model, X)))
        else:
            points.append(best_of(acquisition.LogExpectedImprovement(model, Y.max())))
        gains.append([-box(points[-1])])
    return points[np.argmax(gains)]


def optuna(box):
    """GPSampler, and its best trial."""
    import optuna

    def objective(trial):
        x = [
            trial.suggest_int(f"x{at}", int(low), int(high))
            if box.whole[at]
            else trial.suggest_float(f"x{at}", low, high)
            for at, (low, high) in enumerate(box.bounds)
        ]
        return box(x)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(
        seed=box.seed, deterministic_objective=not box.problem.noisy
    )
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=box.calls)
    return list(study.best_params.values())


def egobox(box):
    """Egor, and the best point that it evaluated."""
    import egobox

    design, seen = box.design(), []

    def objective(rows):
        seen.extend((box(x), len(seen), x.copy()) for x in rows)
        return np.array([[value] for value, _, _ in seen[-len(rows) :]])

    optimizer = egobox.Egor(box.bounds.tolist(), x_doe=design)
    optimizer.minimize(objective, max_iters=max(0, box.calls - len(design)), seed=box.seed)
    return min(seen[: box.calls], key=lambda entry: entry[0])[2]


def cma_es(box):
    """CMA-ES from the centre: its best point, or under noise its mean."""
    import cma

    low, high = box.bounds.T
    options = {"bounds": [0, 1], "seed": box.seed + 1, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy([0.5] * len(low), 0.3, options)
    for _ in range(box.calls // strategy.popsize):
        unit = strategy.ask()
        strategy.tell(unit, [box(low + row * (high - low)) for row in unit])
    result = strategy.result
    return low + (result.xfavorite if box.problem.noisy else result.xbest) * (high - low)


PEERS = {"BoTorch": botorch, "Optuna": optuna, "egobox": egobox, "CMA-ES": cma_es}


def gap(peer, problem, budget, seed, replications=1):
    """How far from the optimum the true value of one run's answer lies."""
    box = Blackbox(problem, budget, seed, replications)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        answer = box.snap(np.asarray(PEERS[peer](box)))
    return problem.gap(torch.tensor(answer).unsqueeze(0)).item()
