"""What a switch changes: the same runs with it on and off."""

import pandas as pd

from benchmarks.support.scoring import geometric_mean, runs_of
from benchmarks.support.switches import switched_off
from benchmarks.support.untimed import workers
from benchmarks.support.ways import run_of

# The problems and the runs on each, for a family, a way of asking or the name of a switch.
USUAL_SIZE = 30, 4
SIZES = {
    "exact": (60, 4),
    "rugged": (10, 1),
    "exact limits": (20, 2),
    "rosters": (6, 3),
    "deadlines": (10, 2),
    "wells": (40, 4),
    "walls": (40, 4),
    "limits": (12, 4),
    "fronts": (12, 3),
    "50 workers": (100, 1),
    "in Optuna": (24, 1),
}


def ratios(switches, device, quick, sizes=SIZES):
    """For the name of each switch, the columns that compare its runs."""

    def submit(switch, problems, runs):
        return [workers().submit(measure, switch, seed, runs, device) for seed in range(problems)]

    usual, jobs = {}, {}
    for name, switch in switches.items():
        size = (2, 1) if quick else size_of(name, switch, sizes)
        kind = switch.family, switch.given, size
        if kind not in usual:
            usual[kind] = submit(switch._replace(off={}), *size)
        jobs[name] = usual[kind], submit(switch, *size)
    return {
        name: compared(switches[name], _table(on), _table(off)) for name, (on, off) in jobs.items()
    }


def size_of(name, switch, sizes):
    kind = dict(switch.given).get("way", switch.family)
    return sizes.get(name, sizes.get(kind, USUAL_SIZE))


def measure(switch, seed, runs, device):
    given = dict(switch.given)
    with switched_off(switch.off):
        if "way" in given:
            return run_of(switch.family, seed, device=device, **given)
        return runs_of(switch.family, seed, runs, device, **given)


def compared(switch, on, off):
    typical, error = geometric_mean(on, off["left"] / on["left"])
    kind = ", ".join([switch.family, *(f"{name}={value}" for name, value in switch.given)])
    return {
        "runs": len(on),
        "problems": kind,
        "typical": f"{typical:.2f} ± {100 * error:.0f} %",
        "means": f"{off['left'].mean() / on['left'].mean():.2f}",
        "time": f"{off['seconds'].mean() / on['seconds'].mean():.1f}",
    }


def _table(jobs):
    return pd.concat([job.result() for job in jobs], ignore_index=True)
