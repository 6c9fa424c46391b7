"""The works of the benchmark `speed`, and the default method's seconds for each.

They call only what every release has, so that an earlier commit can be timed on them too.
"""

import json
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import gmean

import krigopt_gpu as ko
from benchmarks.problems.cheap import BOWL, BUDGETS
from benchmarks.problems.families import FIRST_REPORTED, draw

LIMITS = "Exact limits, 250"


def corners(quick):
    """Drawn problems in ten variables, with few to many limits."""
    counts = [1] if quick else [1, 3, 10, 20, 50]
    return [draw("corners", FIRST_REPORTED + n, dimension=10, limits=n).problem for n in counts]


def study_of_30_rows(noisy=False, **options):
    """One with results at random points of a rippled bowl in four variables."""
    random = np.random.default_rng(0)
    x = random.random((30, 4))
    values = ((x - 0.3) ** 2).sum(1) + 0.1 * np.sin(9 * x[:, 0]) + noisy * random.normal(0, 0.1, 30)
    study = ko.Study(dict.fromkeys("abcd", (0, 1)), noisy=noisy, seed=0, **options)
    study.add(dict(zip("abcd", x.T, strict=True), value=values))
    return study


class Stopwatch:
    """Times runs. A `quick` one makes few and short ones, to see that they work."""

    def __init__(self, device, quick, clock=time.perf_counter):
        self._options = {"device": device, "progress": False}
        self.quick, self._clock = quick, clock

    def alone(self, problem, budget, repeats=5, **options):
        """The seconds of one run."""
        run = partial(problem.optimize, **self._options, **options)
        return self.median(lambda budget, seed: run(budget, seed=seed), budget, repeats)

    def in_a_batch(self, problem, budget, repeats=1):
        """The seconds for each run of a batch."""
        runs = 2 if self.quick else 100
        run = partial(ko.compare, problem, "auto", runs=runs, checkpoints=1, **self._options)
        return self.median(lambda budget, seed: run(budget=budget), budget, repeats, False) / runs

    def asking(self, count):
        """The seconds of one `ask` for so many points."""
        study = study_of_30_rows(device=self._options["device"])
        return self.median(lambda count, seed: study.ask(count), count, 1, False)

    def median(self, run, budget, repeats, warm_up=True):
        """The median seconds of `run(budget, seed)` over some seeds."""
        short = 14 if budget <= 100 else 30
        if warm_up:
            run(short, 0)
        times = []
        for seed in range(1 if self.quick else repeats):
            start = self._clock()
            run(short if self.quick else budget, seed)
            times.append(self._clock() - start)
        return np.median(times)


def own_seconds(watch):
    """By the name of each work."""
    seconds = {}
    for name, budget in list(BUDGETS.items())[: 1 if watch.quick else None]:
        problem = ko.problems.get(name)
        seconds[f"{name}, {budget}"] = watch.alone(problem, budget)
        seconds[f"{name} in a batch"] = watch.in_a_batch(problem, budget, 3 if budget < 50 else 1)
    alone, batched = gmean(np.reshape([*seconds.values()], (-1, 2)))
    return seconds | {
        "Exact": alone,
        "Exact in a batch": batched,
        "Noisy bowl, 300": watch.alone(BOWL, 300),
        "Noisy bowl in a batch": watch.in_a_batch(BOWL, 300),
        LIMITS: gmean([watch.alone(each, 250, repeats=1) for each in corners(watch.quick)]),
        "ask(100)": watch.asking(100),
        "ask(1000)": watch.asking(1000),
    }


def seconds_at(commit, device, quick):
    """`own_seconds` with the package as it was at that commit, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder) / "package.tar"
        git = ["git", "archive", f"--output={archive}", "--end-of-options", commit, "krigopt_gpu"]
        subprocess.run(git, check=True)
        with tarfile.open(archive) as package:
            package.extractall(folder, filter="data")
        program = (
            "import json, sys; sys.path.insert(0, sys.argv[1]); "
            "from benchmarks.speed.works import Stopwatch, own_seconds; "
            "print(json.dumps(own_seconds(Stopwatch(sys.argv[2], sys.argv[3] == 'True'))))"
        )
        command = [sys.executable, "-c", program, folder, str(device), str(quick)]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
