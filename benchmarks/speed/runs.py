"""The default method's own time, as a share of a peer's in the same process.

The times of single runs are medians over 5 seeds, those of the peers over 3, and PyBADS runs once.
They include the evaluations, and use the thread settings of the environment. A batch has 100 runs.
"Exact" is the geometric mean over the four functions of `exact`, each beside the faster of egobox
and Optuna. On the bowl Optuna has 60 trials of 5 replications. The operations are counted on the
pretend device of the tests, over the second half of a Hartmann-6 run, the evaluations included.
The start-up times are those of `startup`, as medians of five.

`python -m benchmarks.speed.runs --no-peers` skips the peers, and `--cpu` measures processor time.
"""

import argparse
import math
import time
from functools import partial

import numpy as np
import pandas as pd
import torch
from scipy.stats import gmean

import krigopt_gpu as ko
from benchmarks.problems.cheap import BOWL, BUDGETS
from benchmarks.speed import fits, startup
from benchmarks.support import peers
from benchmarks.support.tables import markdown
from benchmarks.testbed.cases import CASES
from tests.pretend_device import ABSENT, COUNTS, pretending


class Stopwatch:
    """Times runs. A `quick` one makes few and short ones, to see that they work."""

    def __init__(self, device, quick, with_peers, clock):
        self._options = {"device": device, "progress": False}
        self._quick, self._with_peers, self._clock = quick, with_peers, clock

    def alone(self, problem, budget, **options):
        """The seconds of one run."""
        run = partial(problem.optimize, **self._options, **options)
        return self._median(lambda budget, seed: run(budget, seed=seed), budget, 5)

    def in_a_batch(self, problem, budget):
        """The seconds for each run of a batch."""
        runs = 2 if self._quick else 100
        run = partial(ko.compare, problem, "auto", runs=runs, checkpoints=1, **self._options)
        return self._median(lambda budget, seed: run(budget=budget), budget, 1, False) / runs

    def peer(self, name, problem, budget, replications=1, repeats=3):
        """The seconds of one run of a peer."""
        if not self._with_peers:
            return math.nan

        def run(budget, seed):
            box = peers.Blackbox(problem, budget * replications, seed, replications)
            peers.answer(peers.PEERS[name], box)

        return self._median(run, budget // replications, repeats)

    def _median(self, run, budget, repeats, warm_up=True):
        short = 14 if budget <= 100 else 60
        if warm_up:
            run(short, 0)
        times = []
        for seed in range(1 if self._quick else repeats):
            start = self._clock()
            run(short if self._quick else budget, seed)
            times.append(self._clock() - start)
        return np.median(times)


def run(device, quick, with_peers=True, clock=time.perf_counter):
    watch = Stopwatch(device, quick, with_peers, clock)
    rows = [*_exact(watch, quick), *_noisy(watch)]
    likelihood = fits.likelihood(device, 30 if quick else 1000, clock).iloc[0]
    work = "Likelihood and gradient, n = 1,000"
    rows.append((work, likelihood.iloc[0], "Cholesky and inverse", likelihood.iloc[1], 1.2))
    times = pd.DataFrame(rows, columns=["work", "seconds", "peer", "peer's seconds", "aim"])
    times.insert(4, "ratio", times["seconds"] / times["peer's seconds"])
    times.attrs["title"] = "Seconds a run"
    counts = [] if ABSENT else [_counts(16 if quick else 100)]
    return [times, *counts, _threads(watch, quick), *startup.run(device, quick, rounds=5)]


def _exact(watch, quick):
    rows = []
    for name, budget in list(BUDGETS.items())[: 1 if quick else None]:
        problem = ko.problems.get(name)
        theirs = {peer: watch.peer(peer, problem, budget) for peer in ("egobox", "Optuna")}
        peer = min(theirs, key=theirs.get)
        alone, batched = watch.alone(problem, budget), watch.in_a_batch(problem, budget)
        yield f"{name}, {budget}", alone, peer, theirs[peer], None
        yield "The same in a batch", batched, peer, theirs[peer], None
        rows.append((alone, batched, theirs[peer]))
    alone, batched, theirs = gmean(rows)
    yield "Exact", alone, "the faster", theirs, 0.2
    yield "The same in a batch", batched, "the faster", theirs, 0.025


def _noisy(watch):
    theirs = watch.peer("Optuna", BOWL, 300, replications=5)
    yield "Noisy bowl, 300", watch.alone(BOWL, 300), "Optuna", theirs, 0.2
    yield "The same in a batch", watch.in_a_batch(BOWL, 300), "Optuna", theirs, 0.04
    network = CASES["SAN-1"].problem
    theirs = watch.peer("PyBADS", network, 1000, repeats=1)
    yield "SAN-1, 1,000", watch.alone(network, 1000), "PyBADS", theirs, 0.2
    shared = watch.alone(network, 1000, common_random_numbers=True)
    yield "The same with shared seeds", shared, "PyBADS", theirs, 0.2


def _threads(watch, quick):
    hartmann, usual = ko.problems.get("hartmann6"), torch.get_num_threads()
    works = {
        "hartmann6, 100": partial(watch.alone, hartmann, 100),
        "The same in a batch": partial(watch.in_a_batch, hartmann, 100),
        "Noisy bowl, 300": partial(watch.alone, BOWL, 300),
        "The bowl in a batch": partial(watch.in_a_batch, BOWL, 300),
    }
    rows = []
    for name, work in list(works.items())[: 1 if quick else None]:
        torch.set_num_threads(1)
        single = work()
        torch.set_num_threads(usual)
        rows.append((name, single, work()))
    table = pd.DataFrame(rows, columns=["work", "one thread", "default"])
    table["ratio"] = table["default"] / table["one thread"]
    table.attrs["title"] = f"Seconds a run with one thread and with the default of {usual}"
    return table


def _counts(budget):
    problem, seen = ko.problems.get("hartmann6"), []

    def counting(x):
        seen.append((COUNTS.operations, COUNTS.synchronizations, COUNTS.copies))
        return problem.outputs(x.cpu(), torch.zeros(len(x), dtype=torch.int64))[:, 0].to(x.device)

    counted = ko.Problem(counting, problem.space, noisy=False, vectorized=True)
    with pretending() as device:
        ko.compare(counted, runs=4, budget=budget, checkpoints=1, device=device, progress=False)
    steps = np.diff(seen[-budget // 2 - 1 :], axis=0).mean(0)
    table = pd.DataFrame({"what": ["operations", "synchronizations", "copies"], "count": steps})
    table["aim"] = [900, 6, None]
    table.attrs["title"] = "One exact step"
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed.runs", description=__doc__)
    parser.add_argument("--no-peers", action="store_true", help="time only our own runs")
    parser.add_argument("--cpu", action="store_true", help="processor time, for a busy machine")
    parser.add_argument("--quick", action="store_true", help="a tiny size, to see that it runs")
    parser.add_argument("--device", default="cpu", help="where our tensors live")
    given = parser.parse_args()
    clock = time.process_time if given.cpu else time.perf_counter
    for table in run(given.device, given.quick, not given.no_peers, clock):
        print(f"### {table.attrs['title']}\n\n{markdown(table)}\n")
