"""Run a part of the testbed in this process, and show it beside all the peers' kept runs."""

import argparse
import sys

from benchmarks.support.tables import markdown
from benchmarks.testbed import runs
from benchmarks.testbed.cases import CASES, GROUPS, HALVES, TUNING, select
from benchmarks.testbed.tables import report


def parse():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.testbed", description=__doc__)
    add, peers = parser.add_argument, ", ".join(runs.PEER_RUNS)
    add("--groups", nargs="+", choices=GROUPS, default=GROUPS, help="all by default")
    add("--halves", nargs="+", choices=HALVES, default=[TUNING], help="tuning by default")
    add("--cases", nargs="+", choices=CASES, metavar="NAME", help="in place of groups and halves")
    add("--budgets", nargs="+", type=int, default=[1000], help="1000 by default")
    add("--modes", nargs="+", choices=runs.MODES, default=runs.MODES, help="both by default")
    add("--methods", nargs="+", default=["auto"], help=f"ours (auto by default), or {peers}")
    add("--runs", type=int, help=f"{runs.OUR_RUNS} of ours by default, and fewer of a peer")
    add("--device", default="cpu", help="where our tensors live")
    add("--show", action="store_true", help="run nothing, and show what is kept")
    add("--digest", default=runs.DIGEST, help="with --show: our runs of an earlier source")
    arguments = parser.parse_args()
    if arguments.digest != runs.DIGEST and not arguments.show:
        parser.error(f"the source with the digest {arguments.digest} cannot be run; add --show")
    return arguments


def main():
    given = parse()
    cases = [CASES[name] for name in given.cases or ()] or select(given.groups, given.halves)
    place = {"device": given.device, "digest": given.digest}
    chosen = runs.cells(cases, dict.fromkeys(given.methods), given.budgets, given.modes, **place)
    print(f"Our source has the digest {given.digest}.\n", flush=True)
    for cell in [] if given.show else chosen:
        if cell.fill(given.runs):
            made = runs.collect([cell])
            figures = f"{made['left'].mean():.3g} left, {made['seconds'].mean():.2g} s per run"
            print(cell.method, cell.case, cell.budget, f"{cell.mode}:", figures, file=sys.stderr)
    shown = dict.fromkeys(chosen + runs.cells(cases, runs.PEER_RUNS, given.budgets, **place))
    for table in report(runs.collect(shown)):
        print(f"### {table.attrs['title']}\n\n{markdown(table)}\n")


if __name__ == "__main__":
    main()
