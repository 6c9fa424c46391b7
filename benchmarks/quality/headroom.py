"""How well `result.headroom` bounds the true gap, on the testbed's reported half.

Each case has 8 runs of the default method with 300 replications and no shared seeds. *Bounded* is
the share of the runs with a headroom whose true gap it bounds. The ratio is the median headroom
over the mean gap.
"""

import pandas as pd

from benchmarks.support.driving import finished
from benchmarks.support.untimed import workers
from benchmarks.testbed.cases import CASES, select


def run(device, quick):
    names = ["inventory"] if quick else [case.name for case in select(halves=["reported"])]
    size = (60, 2) if quick else (300, 8)
    jobs = [workers().submit(measure, name, *size, device) for name in names]
    table = pd.DataFrame([job.result() for job in jobs])
    table.attrs["title"] = "The headroom beside the true gap"
    return [table]


def measure(name, budget, runs, device):
    problem = CASES[name].problem
    batch = finished(problem, "auto", budget, runs, device)
    answer = batch.answer()
    gaps = problem.gap(batch.task.space.to_numbers(answer).cpu())
    headroom = batch.search.headroom(answer).cpu()
    known = headroom.isfinite()
    return {
        "case": name,
        "runs with a headroom": int(known.sum()),
        "bounded": (gaps <= headroom)[known].double().mean().item(),
        "ratio": (headroom.nanmedian() / gaps.mean()).item(),
    }
