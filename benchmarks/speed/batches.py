"""A researcher's batch: the seconds for 100 independent runs, on functions that nobody tuned on.

The functions are those of `suite` with 4 to 6 variables, at its budgets. Our time is that of one
call of `ko.compare`. A peer makes its runs one after another, so its time is 100 times the median
of 5 runs. Under noise a peer averages 3 replications per point. Every library has its default
threads, and the times include the evaluations. The ratio is to the faster peer.
"""

from functools import partial

from scipy.stats import gmean

from benchmarks.problems.suite_functions import REPORTED
from benchmarks.speed.works import Stopwatch
from benchmarks.support import peers
from benchmarks.support.tables import titled

RUNS = 100


def run(device, quick):
    watch = Stopwatch(device, quick)
    cases = [case for case in REPORTED if 4 <= case.dimension <= 6][: 1 if quick else None]
    watch.alone(cases[0].problem(True), 30, repeats=1)  # loads the modules
    tables = []
    for noisy in (False, True):
        rows = [_row(watch, case, noisy) for case in cases]
        table = titled(f"Seconds for {RUNS} {'noisy' if noisy else 'exact'} runs", rows)
        table.loc[len(table)] = ["geometric mean", *gmean(table.iloc[:, 1:])]
        tables.append(table)
    return tables


def _row(watch, case, noisy):
    problem, budget = case.problem(noisy), case.budget(noisy)
    ours = RUNS * watch.in_a_batch(problem, budget)
    theirs = {
        peer: RUNS * watch.median(partial(_peer_run, peer, problem, 3 if noisy else 1), budget, 5)
        for peer in ("egobox", "Optuna")
    }
    row = {"function and budget": f"{case.name}, {budget}", "krigopt_gpu": ours}
    return row | theirs | {"ratio": ours / min(theirs.values())}


def _peer_run(peer, problem, replications, budget, seed):
    peers.gap(peer, problem, budget, seed, replications)
