"""Other optimizers at their defaults. Each minimizes a `Blackbox` and returns its answer."""

import warnings

import numpy as np
import torch
from scipy.stats import qmc

from krigopt_gpu.space import Categorical, Space


class Blackbox:
    """A problem as the peers meet it: a function of a vector that averages its replications.

    A choice is its position in the list, and a point outside the constraints is repaired.

    Attributes:
        start: the problem's x0, or else the centre of the box.
        common: whether a peer that can use shared seeds does so.
    """

    def __init__(self, problem, budget, seed, replications=1, common=False):
        self._space = Space(problem.space, problem.constraints)
        variables = self._space.variables.values()
        self.problem, self.seed, self.replications = problem, seed, replications
        self.bounds = np.array([_ends(each) for each in variables], dtype=float)
        self.whole = np.array([each.value_count > 0 for each in variables])
        self.calls, self.common = budget // replications, common
        self.start = self.bounds.mean(1)
        if problem.x0 is not None:
            self.start = np.array(self._space.from_user(problem.x0))
        self._random = np.random.default_rng(seed)

    def __call__(self, x):
        return self.means([x]).item()

    def means(self, points):
        """A mean for each point. With `common`, the points of one call share their seeds."""
        shape = (len(points), self.replications)
        seeds = self._random.integers(2**31, size=self.replications if self.common else shape)
        return self.replicate(points, np.broadcast_to(seeds, shape)).mean(1)

    def outputs(self, x):
        """The means of all objectives at one point."""
        seeds = torch.tensor(self._random.integers(2**31, size=self.replications))
        rows = torch.tensor(self.snap(x)).expand(self.replications, -1)
        return self.problem.outputs(rows, seeds).mean(0).numpy()

    def replicate(self, points, seeds):
        """The costs `(m, n)` of `m` points with the seeds `(m, n)`."""
        rows = torch.tensor(self.snap(points).repeat(seeds.shape[1], 0))
        costs = self.problem.outputs(rows, torch.tensor(seeds.flatten()))[:, 0]
        return costs.numpy().reshape(seeds.shape)

    def snap(self, x):
        x, space = np.where(self.whole, np.round(x), x).astype(float), self._space
        if space.constrained:
            return space.to_numbers(space.repair(space.to_unit(torch.tensor(x)))).numpy()
        return x

    def design(self):
        dimension = len(self.bounds)
        unit = qmc.LatinHypercube(dimension, seed=self.seed).random(max(10, 2 * dimension + 2))
        return self.snap(qmc.scale(unit, *self.bounds.T))


def _ends(variable):
    if isinstance(variable, Categorical):
        return 0, variable.value_count - 1
    return variable.low, variable.high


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

    exact = not box.problem.noisy
    study = optuna_study(
        optuna.samplers.GPSampler(seed=box.seed, deterministic_objective=exact), box
    )
    study.optimize(lambda trial: box(suggested(trial, box)), n_trials=box.calls)
    return list(study.best_params.values())


def optuna_study(sampler, box, objectives=1):
    """A quiet study whose first trial is the problem's x0, if it has one."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * objectives)
    if box.problem.x0 is not None:
        start = [int(x) if whole else x for x, whole in zip(box.start, box.whole, strict=True)]
        study.enqueue_trial({f"x{at}": x for at, x in enumerate(start)})
    return study


def suggested(trial, box):
    """The point of an Optuna trial."""
    return [
        trial.suggest_int(f"x{at}", int(low), int(high))
        if box.whole[at]
        else trial.suggest_float(f"x{at}", low, high)
        for at, (low, high) in enumerate(box.bounds)
    ]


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
    """CMA-ES, with half the usual step if there is an x0: its best point, or if noisy its mean."""
    import cma

    low, high = box.bounds.T
    options = {"bounds": [0, 1], "seed": box.seed + 1, "verbose": -9}
    step = 0.3 if box.problem.x0 is None else 0.15
    strategy = cma.CMAEvolutionStrategy((box.start - low) / (high - low), step, options)
    for _ in range(box.calls // strategy.popsize):
        unit = strategy.ask()
        strategy.tell(unit, box.means(low + np.array(unit) * (high - low)).tolist())
    result = strategy.result
    return low + (result.xfavorite if box.problem.noisy else result.xbest) * (high - low)


def pybads(box):
    """Bayesian adaptive direct search, and the point that it returns."""
    from pybads import BADS

    options = {
        "uncertainty_handling": box.problem.noisy,
        "max_fun_evals": box.calls,
        "random_seed": box.seed,
        "display": "off",
    }
    low, high = box.bounds.T
    return BADS(box, box.start, low, high, low, high, options=options).optimize()["x"]


PEERS = {
    "BoTorch": botorch,
    "Optuna": optuna,
    "egobox": egobox,
    "CMA-ES": cma_es,
    "PyBADS": pybads,
}


def answer(optimizer, box):
    """The numbers `(1, D)` of one run's answer."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return torch.tensor(box.snap(np.asarray(optimizer(box)))).unsqueeze(0)


def gap(peer, problem, budget, seed, replications=1):
    """How far from the optimum the true value of one run's answer lies."""
    return problem.gap(answer(PEERS[peer], Blackbox(problem, budget, seed, replications))).item()
