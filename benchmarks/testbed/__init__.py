"""Noisy simulations and functions in up to 50 variables, with 300 and 1,000 replications.

The cases are five simulations of our own, six functions with constant, proportional or skewed
noise, six functions in 10 variables whose gap is multiplied by log-normal noise with σ = 0.3, and
six problems of SimOpt. SimOpt's were used in tuning, and the others make up the *reported* half.
Of those, only the production line was tuned on. But losses on maintenance, the sharp ridge and
few-matter-50-skewed have led to changes of design, and the constants of the trust region were
checked on all cases.

A figure is the mean share of x0's gap that is left (of the centre's gap, if there is no x0), so 0
is perfect and 1 is no gain. The number of runs is in brackets.

All methods start at x0, and ours keeps a tenth of the budget for the confirmation. With shared
seeds, a generation of CMA-ES has one seed, and ASTRO-DF uses its common random numbers. On SAN-1
and CNTNEWS-1 it also gets SimOpt's gradients. The best peer is then the best of either mode. Optuna
spreads the budget over 60 trials. Optuna and PyBADS are slow, so they run only on the reported half
with 1,000 replications, and PyBADS only in up to 20 variables.

`python -m benchmarks.testbed --help` tells how to run the other cases and budgets.
"""

from benchmarks.support.untimed import workers
from benchmarks.testbed import runs
from benchmarks.testbed.cases import CASES, REPORTED, select
from benchmarks.testbed.tables import report

QUICK_PEERS = ["CMA-ES", "ASTRO-DF"]


def run(device, quick):
    methods = ["auto", *QUICK_PEERS]
    if quick:
        cells = runs.cells([CASES["inventory"]], methods, [80], device=device)
    else:
        usual = select(["simulations", "functions"], [REPORTED])
        lognormal = select(["lognormal"], [REPORTED])
        cells = [
            *runs.cells(usual, [*methods, "PyBADS", "Optuna"], [1000], device=device),
            *runs.cells(usual, methods, [300], device=device),
            *runs.cells(lognormal, [*methods, "PyBADS"], [1000], device=device),
            *runs.cells(select(["simopt"]), methods, [1000], device=device),
        ]
    for job in [workers().submit(cell.fill, 2 if quick else None) for cell in cells]:
        job.result()
    return report(runs.collect(cells))
