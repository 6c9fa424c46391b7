"""Noisy simulations and functions in up to 50 variables, with 300 to 10,000 replications.

A figure is the mean share of x0's gap that is left (of the centre's, without an x0): 0 is perfect
and 1 is no gain. We aim to be as good as the best peer on 80 % of the reported half and never
three times worse; under log-normal noise, on 70 % and never ten times worse.

All methods start at x0. With shared seeds, a generation of CMA-ES has one seed, and ASTRO-DF uses
its common random numbers; on SAN-1 and CNTNEWS-1 it also gets SimOpt's gradients. Optuna spreads
the budget over 60 trials. PyBADS runs up to 20 variables and 1,000 replications.
`python -m benchmarks.testbed --help` tells how to run a part.
"""

from benchmarks.support.untimed import workers
from benchmarks.testbed import runs
from benchmarks.testbed.cases import CASES
from benchmarks.testbed.tables import report


def run(device, quick):
    if quick:
        cases, methods = [CASES["inventory"]], ["auto", "CMA-ES", "ASTRO-DF"]
        cells = runs.cells(cases, methods, [80], device=device)
    else:
        cells = runs.cells(CASES.values(), ["auto", *runs.PEER_RUNS], device=device)
    for job in [workers().submit(cell.fill, 2 if quick else None) for cell in cells]:
        job.result()
    return report(runs.collect(cells))
