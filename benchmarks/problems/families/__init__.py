"""Families of problems. A seed draws a new one, with its size, conditioning, noise and start.

Constants that were fitted to a few problems fail on the next. So the default method is tuned on
the seeds below `FIRST_REPORTED` of the families in `TUNING`. The other seeds, and the families in
`HELD_OUT`, are only reported.
"""

import zlib

from benchmarks.problems.families import functions, laws, operations, several_outputs
from benchmarks.problems.families.drawing import Draw

FIRST_REPORTED = 10_000
TUNING = {
    "bowls": functions.bowls,
    "walls": functions.walls,
    "wells": functions.wells,
    "stairs": functions.stairs,
    "exact": functions.exact,
    "long exact": functions.long_exact,
    "rugged": functions.rugged,
    "levels": functions.levels,
    "limits": several_outputs.limits,
    "exact limits": several_outputs.exact_limits,
    "corners": several_outputs.corners,
    "rosters": operations.rosters,
    "deadlines": operations.deadlines,
    "fronts": several_outputs.fronts,
}
HELD_OUT = {
    "ridges": functions.ridges,
    "stocks": operations.stocks,
    "queues": operations.queues,
}
FAMILIES = TUNING | HELD_OUT
# These judge what a result says, and not how good its answer is.
AUDITED = {"laws": laws.laws}


def draw(family, seed, **given):
    """The `Case` of that seed. What is `given`, such as `dimension=15`, is not drawn."""
    return (FAMILIES | AUDITED)[family](Draw([zlib.crc32(family.encode()), seed], given))
