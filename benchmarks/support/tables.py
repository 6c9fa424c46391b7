"""Tables as the manual shows them."""

import math

import pandas as pd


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


def worst_tenth(gaps):
    """The mean of the highest tenth of a column of gaps."""
    return gaps.nlargest(math.ceil(len(gaps) / 10)).mean()


def titled(title, rows):
    """A table of these rows, with the title that `python -m benchmarks` prints above it."""
    table = pd.DataFrame(rows)
    table.attrs["title"] = title
    return table
