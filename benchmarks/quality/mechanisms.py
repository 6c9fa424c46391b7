"""What each mechanism of the default method is worth, on the problems that it is there for.

Each is switched off in turn, on tuning seeds of a family. The figures are ratios of the gap that is
left, off over on, so above 1 the mechanism pays. The *typical* ratio is the geometric mean over the
runs, with its standard error. The ratio of the *means* is ruled by the worst runs. A row's problems
were chosen to need its mechanism, so a row does not show that it pays everywhere.
"""

from benchmarks.support.switches import SWITCHES
from benchmarks.support.switching import SIZES, ratios
from benchmarks.support.tables import titled

OWN_SIZES = {
    "exact": (200, 2),
    "limits": (16, 2),
    "fronts": (16, 2),
    "levels": (30, 2),
    # Their gains are small beside the scatter between runs.
    "scale under noise": (80, 4),
    "varying noise": (60, 4),
    "filling a noisy plateau": (80, 4),
    "outward reference point": (50, 4),
    "thorough refits": (80, 4),
}


def run(device, quick):
    switches = {name: SWITCHES[name] for name in (["greedy endgame"] if quick else SWITCHES)}
    found = ratios(switches, device, quick, SIZES | OWN_SIZES)
    rows = [{"mechanism": name} | row for name, row in found.items()]
    return [titled("Each mechanism, off over on", rows)]
