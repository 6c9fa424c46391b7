"""A day in a call centre. It stands for any program that reads a file and writes one.

    python3 simulate.py INPUT.json OUTPUT.json --seed 1

Calls come at random. Training costs money and shortens them; a caller who finds the queue
too long is turned away.
"""

import argparse
import heapq
import json
import random
from pathlib import Path

MINUTES, CALLS_A_MINUTE = 600, 2.0
WAGE, TRAINING_COST, WAITING_COST, LOST_CALL_COST = 200, 8, 1.0, 12


def simulate(agents, training_hours, longest_wait, seed):
    """The day's cost, and the share of callers who were turned away."""
    stream = random.Random(seed)
    mean_talk = 3 + 3 / (1 + training_hours / 2)
    free_at = [0.0] * agents
    now = waited = calls = lost = 0
    while (now := now + stream.expovariate(CALLS_A_MINUTE)) < MINUTES:
        calls += 1
        talk, wait = stream.expovariate(1 / mean_talk), max(0, free_at[0] - now)
        if wait > longest_wait:
            lost += 1
        else:
            waited += wait
            heapq.heapreplace(free_at, now + wait + talk)
    staff = agents * (WAGE + TRAINING_COST * training_hours)
    return {"cost": staff + WAITING_COST * waited + LOST_CALL_COST * lost, "lost": lost / calls}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Simulate a day in a call centre.")
    parser.add_argument("input", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    results = simulate(**json.loads(arguments.input.read_text()), seed=arguments.seed)
    arguments.output.write_text(json.dumps(results))
