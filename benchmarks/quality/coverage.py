"""How often the 95 % intervals of `minimize` hold the true values at its answer.

In the first table each problem has 100 runs of the default method with 300 replications. The third
is a function of two variables with two wells, whose noise is ten times larger around the shallower.

The second table tries the confirmation alone, in 200 runs with a budget of 150. In place of a
search, the answer is drawn within 15 % of the limit, so that half of the first choices miss it.
Two fall-backs are 15 and 30 % safer, and x0 is at half the limit; for a pass rate these are shares
of the failures. The objective has the same law as the limited output, and shared seeds do not help
it. The last two columns count runs whose answer truly misses the limit. A share near 0.95 has a
standard error of 0.015.

The third table needs no run. It draws 20,000 samples from each law, and compares the interval of an
output without a limit with Student's alone.
"""

import itertools
import random
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from scipy import stats

import krigopt_gpu as ko
from benchmarks.support.driving import finished
from benchmarks.support.tables import titled
from benchmarks.support.untimed import workers
from krigopt_gpu.intervals import from_replications
from krigopt_gpu.numerics.streams import Streams

# A replication with the mean 1 at a load of 1.
LAWS = {
    "normal": lambda draw, load: load * draw.gauss(1, 0.2),
    "exponential": lambda draw, load: load * draw.expovariate(1),
    "log-normal, σ = 0.5": lambda draw, load: load * draw.lognormvariate(-0.125, 0.5),
    "log-normal, σ = 1": lambda draw, load: load * draw.lognormvariate(-0.5, 1),
    "count": lambda draw, load: sum(draw.random() < load / 20 for _ in range(20)),
}
PASS_RATES = (0.5, 0.9, 0.99)
SAMPLED = {
    "normal": stats.norm(),
    "exponential": stats.expon(),
    "log-normal, σ = 1": stats.lognorm(1),
    "log-normal, σ = 1.5": stats.lognorm(1.5),
}


@dataclass(frozen=True)
class NearTheLimit(ko.methods.Method):
    """Makes no search, and answers with a load between 0.85 and 1.15."""

    uses_model = True

    def start(self, task):
        return Guess(task)


class Guess(ko.methods.Search):
    def ask(self, count):
        self.ending = "The answer is a guess."

    def tell(self, request, values):
        pass

    def recommend(self):
        return (0.85 + 0.3 * self.task.streams.uniform(1)) / 2

    def fallbacks(self):
        return torch.stack([self.recommend() - step / 2 for step in (0.15, 0.3)], 1)


def two_wells(x):
    deep, shallow = ((x - centre).square().sum(-1) for centre in (0.25, 0.75))
    return -(-deep / 0.08).exp() - 0.7 * (-shallow / 0.08).exp()


def unevenly_noisy(x, seed):
    return two_wells(x) + torch.where(x.sum(-1) > 1, 1.0, 0.1) * Streams(seed).at("noise").normal()


def run(device, quick):
    runs, budget = (4, 60) if quick else (200, 300)
    known = {"optimum": -1.00137, "true_value": two_wells}
    uneven = ko.Problem(unevenly_noisy, [(0, 1)] * 2, name="uneven noise", vectorized=True, **known)
    problems = [ko.problems.get("inventory"), ko.problems.get("production-line"), uneven]
    jobs = [workers().submit(measure, problem, runs // 2, budget, device) for problem in problems]
    table = pd.DataFrame([job.result() for job in jobs])
    table.attrs["title"] = "Coverage of the answer's interval"
    return [table, confirmations(runs), samples(100 * runs)]


def samples(count):
    rows, generator = [], np.random.default_rng(0)
    for (name, law), size in itertools.product(SAMPLED.items(), (10, 30)):
        drawn, truth = law.rvs((count, size), random_state=generator), law.mean()
        _, low, high = np.array([from_replications(sample) for sample in drawn]).T
        ours = np.mean((low <= truth) & (truth <= high))
        student = np.mean(stats.ttest_1samp(drawn, truth, axis=1).pvalue > 0.05)
        rows.append({"law": name, "replications": size, "covered": ours, "by Student's": student})
    return titled("Coverage of a sample's interval", rows)


def confirmations(runs):
    rows = [confirm(name, law, lambda load: load, runs) for name, law in LAWS.items()]
    for rate in PASS_RATES:

        def mean(load, rate=rate):
            return 1 - (1 - rate) * load

        def passes(draw, load, mean=mean):
            return draw.random() < mean(load)

        rows.append(confirm(f"pass rate {rate}", passes, mean, runs))
    table = pd.DataFrame(rows)
    table.attrs["title"] = "Coverage of outputs and gain, and wrong verdicts"
    return table


def confirm(name, law, mean, runs):
    """Shares of runs for one `law`, whose `mean` is at its limit at a load of 1."""

    def simulate(x, seed):
        draw = random.Random(f"{seed} {x[0]}")
        return {"value": law(draw, 2 - x[0]), "service": law(draw, x[0])}

    rising = mean(2) > mean(1)
    optimize, limit = (ko.minimize, (None, mean(1))) if rising else (ko.maximize, (mean(1), None))
    options = {"budget": 150, "method": NearTheLimit(), "limits": {"service": limit}, "x0": [0.5]}
    rows = []
    for seed in range(runs):
        result = optimize(simulate, [(0, 2)], seed=seed, **options)
        (load,), (_, low, high, verdict) = result.x, result.outputs.loc["service"]
        gain, true_gain = result.gain, abs(mean(1.5) - mean(2 - load))
        paired = gain is not None and load != 0.5
        rows.append(
            {
                "fun covered": result.interval[0] <= mean(2 - load) <= result.interval[1],
                "output covered": low <= mean(load) <= high,
                "gain covered": gain.low <= true_gain <= gain.high if paired else np.nan,
                '"met"': verdict == "met",
                'wrong "met"': verdict == "met" and load > 1,
                "wrong success": result.success and load > 1,
            }
        )
    return {"law": name, "runs": runs, **pd.DataFrame(rows).astype(float).mean()}


def measure(problem, runs, budget, device):
    """The runs of `minimize` as one batch, and its interval from each run's confirmation."""
    batch = finished(problem, "auto", budget, runs, device)
    slots, answer = batch.confirming, batch.answer().unsqueeze(1)
    own = (batch.points(slots) == answer).all(-1) & (batch.confirmation.partners == slots)
    rows = zip(batch.history.objective(slots), own, strict=True)
    fresh = [values[counted].tolist() for values, counted in rows]
    _, low, high = np.array([from_replications(values) for values in fresh]).T
    truth = problem.true_outputs(batch.task.space.to_numbers(batch.answer()))[:, 0].cpu().numpy()
    return {
        "problem": problem.name,
        "runs": runs,
        "covered": np.mean((low <= truth) & (truth <= high)),
        "mean width": np.mean(high - low),
        "mean gap": truth.mean() - problem.goal.sign * problem.optimum,
    }
