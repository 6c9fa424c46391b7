"""Measure krigopt_gpu beside its peers: `python -m benchmarks [NAME ...] [--device cuda]`."""

import argparse
import importlib

from benchmarks.support import appendix

# Each is a module with a `run(device, quick)`, which returns titled tables, and any
# paragraphs that belong between them.
MEASUREMENTS = {
    # How good the answers are.
    "families": "quality.families",
    "ways": "quality.ways",
    "mechanisms": "quality.mechanisms",
    "constants": "quality.constants",
    "testbed": "testbed",
    "limits": "quality.limits",
    "decisions": "quality.decisions",
    "designs": "quality.designs",
    "fronts": "quality.fronts",
    "fidelity": "quality.fidelity",
    "headroom": "quality.headroom",
    "noisy": "quality.noisy",
    "coverage": "quality.coverage",
    "audit": "quality.audit",
    "exact": "quality.exact",
    "samplers": "quality.samplers",
    "suite": "quality.suite",
    "spaces": "quality.spaces",
    "long_runs": "quality.long_runs",
    "selection": "quality.selection",
    "populations": "quality.populations",
    "cma_es": "quality.cma_es",
    "simplex": "quality.simplex",
    "robustness": "quality.robustness",
    "importance": "quality.importance",
    "gradients": "quality.gradients",
    "large_data": "quality.large_data",
    "exploring": "quality.exploring",
    "goals": "quality.goals",
    # What they cost.
    "speed": "speed.runs",
    "batches": "speed.batches",
    "startup": "speed.startup",
    "scaling": "speed.scaling",
    "criteria": "speed.criteria",
    "fits": "speed.fits",
    "large_fits": "speed.large_data",
    "workers": "speed.workers",
    "simulations": "speed.simulations",
    # What the sources say.
    "claims": "claims",
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"all by default: {', '.join(MEASUREMENTS)}")
    parser.add_argument("--device", default="cpu", help="where our tensors live")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help="a tiny size, to see that it runs")
    size.add_argument("--write", action="store_true", help="renew the manual's appendix too")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(MEASUREMENTS):
        parser.error(f"unknown benchmark {', '.join(sorted(unknown))}; see --help for the names")
    for name in arguments.names or MEASUREMENTS:
        module = importlib.import_module(f"benchmarks.{MEASUREMENTS[name]}")
        tables = module.run(arguments.device, arguments.quick)
        print(text := appendix.section(name, module.__doc__, tables, arguments.device), flush=True)
        if arguments.write:
            appendix.write(name, text, MEASUREMENTS)


if __name__ == "__main__":
    main()
