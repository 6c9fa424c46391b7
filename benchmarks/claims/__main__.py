"""Run the missing experiments and renew their verdicts: `python -m benchmarks.claims`."""

import argparse

from benchmarks import claims
from benchmarks.__main__ import MEASUREMENTS
from benchmarks.claims import TOPICS
from benchmarks.claims.measuring import KEPT, MINUTES, NOT_MEASURED, Trial, measure
from benchmarks.claims.report import overview, report
from benchmarks.support import appendix


def main():
    names = [topic.__name__.rpartition(".")[2] for topic in TOPICS]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.claims", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(names)}; all by default")
    parser.add_argument("--device", default="cpu", help="where our tensors live")
    parser.add_argument("--quick", action="store_true", help=f"a tiny size, written to {KEPT}")
    parser.add_argument(
        "--minutes", type=float, default=MINUTES, help="the CPU time for these topics, in all"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(names):
        parser.error(f"unknown topic {', '.join(sorted(unknown))}; choose from {names}")
    trials = [Trial(topic, arguments.device, arguments.quick) for topic in TOPICS]
    chosen = [trial for trial in trials if trial.name in (arguments.topics or names)]
    measure(chosen, arguments.minutes)

    for trial in trials:
        found = (f"[{each}]" for each in overview([trial])["verdict"])
        print(f"{trial.name}, {trial.seconds:.0f} CPU seconds:", *found)
    path = KEPT / "quick.md" if arguments.quick else appendix.PATH
    text = appendix.section("claims", claims.__doc__, report(trials), arguments.device)
    appendix.write("claims", text, MEASUREMENTS, path)
    print(f"Wrote {path}.")
    return int(NOT_MEASURED in set(overview(chosen)["verdict"]))


if __name__ == "__main__":
    raise SystemExit(main())
