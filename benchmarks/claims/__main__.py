"""Run the missing experiments and write the page of verdicts: `python -m benchmarks.claims`."""

import argparse
import platform
from pathlib import Path

from benchmarks.claims import TOPICS
from benchmarks.claims.measuring import KEPT, NOT_MEASURED, findings, measure
from benchmarks.claims.page import page


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.claims", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(TOPICS)}; all by default")
    parser.add_argument("--device", default="cpu", help="where our tensors live")
    parser.add_argument("--quick", action="store_true", help=f"a tiny size, written to {KEPT}")
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(TOPICS):
        parser.error(f"unknown topic {', '.join(sorted(unknown))}; choose from {list(TOPICS)}")
    device, quick = arguments.device, arguments.quick
    chosen = [TOPICS[name] for name in dict.fromkeys(arguments.topics or TOPICS)]
    measure(chosen, device, quick)

    found, total = {}, 0.0
    for name, topic in TOPICS.items():
        found[topic], seconds = findings(topic, device, quick)
        total += seconds
        print(f"{name}, {seconds:.0f} CPU seconds:", *(f"[{f.verdict}]" for f in found[topic]))
    cost = (
        f"The experiments took {total / 60:.0f} CPU minutes on the device `{device}` "
        f"({platform.machine()}, one thread each)."
    )
    path = KEPT / "quick.md" if quick else Path("docs") / "claims.md"
    path.write_text(page(found, cost), encoding="utf-8")
    print(f"Wrote {path}.")
    return int(any(each.verdict == NOT_MEASURED for topic in chosen for each in found[topic]))


if __name__ == "__main__":
    raise SystemExit(main())
