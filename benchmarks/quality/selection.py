"""How often each procedure of ranking and selection is right, and what it spends.

Ten normal candidates have standard deviations from 1 to 2, the best having 2. The indifference
zone is 1, the confidence 0.95 and the first stage 10. In the least favourable configuration the
best lead all others by exactly the zone; in the spread one the means are 0, 1, ..., 9. With common
random numbers the candidates' correlation is 0.6. Each cell is 2,000 trials, run as one batch, so
a share near 0.95 has a standard error of 0.005. `screen` is right if its contenders hold the best.
"""

import math

import pandas as pd
import torch

from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.selection.catalog import as_procedure
from krigopt_gpu.selection.samples import Samples

NAMES = ["kn", "ssm", "rinott", "bnk", "css", "koenig-law", "qog", "screen", "etss", "iss", "ocba"]
SIZE = 10
CASES = {
    "least favourable": {"keep": 1, "spread": False, "correlation": 0.0},
    "spread": {"keep": 1, "spread": True, "correlation": 0.0},
    "best 3": {"keep": 3, "spread": False, "correlation": 0.0},
    "common numbers": {"keep": 1, "spread": False, "correlation": 0.6},
}


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    trials = 20 if quick else 2000
    rows = [
        {"procedure": name, "case": case, **_trials(name, trials, device, **options)}
        for case, options in CASES.items()
        for name in NAMES
    ]
    table = pd.DataFrame(rows)
    table.attrs["title"] = f"Correct selection at a confidence of 0.95, over {trials:,} trials"
    return [table]


def _trials(
    name: str, trials: int, device: str, keep: int, spread: bool, correlation: float
) -> dict[str, float]:
    streams = Streams(Streams.for_runs(0, range(trials), device).keys.unsqueeze(1))
    # The best come last, so that no procedure gains from the order of the list.
    place = torch.arange(SIZE - 1, -1, -1, dtype=torch.float64, device=device)
    means, deviations = place if spread else (place >= keep).double(), 2 - place / (SIZE - 1)
    present = torch.ones(trials, SIZE, dtype=torch.bool, device=device)
    room = torch.full((trials,), 10**6, device=device)
    samples = Samples.empty(present, room, correlation > 0, 256)
    procedure = as_procedure(name, indifference=1.0)
    draws = procedure.select(samples, keep)
    try:
        draw = next(draws)
        while True:
            seeds = streams.at(draw.replication)
            noise = math.sqrt(1 - correlation) * seeds.at(draw.candidate).normal()
            noise += math.sqrt(correlation) * seeds.at("shared").normal()
            draw = draws.send(means[draw.candidate] + deviations[draw.candidate] * noise)
    except StopIteration as stop:
        verdict = stop.value
    right = verdict.contenders[:, -keep:] if name == "screen" else verdict.chosen >= SIZE - keep
    return {
        "guaranteed": procedure.guarantees(keep, correlation > 0),
        "correct": round(float(right.all(1).double().mean()), 3),
        "replications": round(float(samples.asked.sum(1).double().mean())),
    }
