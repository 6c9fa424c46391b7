"""Measure krigopt_gpu beside its peers: `python -m benchmarks [NAME ...] [--device cuda]`."""

import argparse
import importlib
from pathlib import Path

import pandas as pd


def names():
    """The modules here that have a `run(device, quick)`, which returns titled tables."""
    here = Path(__file__).parent
    paths = {path.stem: path for path in here.glob("[a-z]*.py")}
    paths |= {path.parent.name: path for path in here.glob("*/__init__.py")}
    return sorted(name for name, path in paths.items() if b"\ndef run(device" in path.read_bytes())


def markdown(table):
    """A table with three significant digits."""

    def cell(value):
        if pd.isna(value):
            return ""
        if isinstance(value, float):
            return f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"
        return str(value)

    if not isinstance(table.index, pd.RangeIndex) and table.index.dtype.kind != "i":
        table = table.reset_index()
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(names())}; all by default")
    parser.add_argument("--device", default="cpu", help="where our tensors live")
    parser.add_argument("--quick", action="store_true", help="a tiny size, to see that it runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(names()):
        parser.error(f"unknown benchmark {', '.join(sorted(unknown))}; choose from {names()}")
    for name in arguments.names or names():
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"## {name}\n\n{module.__doc__}", flush=True)
        for table in module.run(arguments.device, arguments.quick):
            print(f"### {table.attrs['title']}\n\n{markdown(table)}\n", flush=True)


if __name__ == "__main__":
    main()
