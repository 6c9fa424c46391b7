"""Whether each constant of the default method matters, on the problems where it acts.

Each constant in `methods/kriging/tuning.py` takes a very different value in turn. The figures are
ratios as in the benchmark `mechanisms`, so above 1 the usual value is the better one. Where the
first value that we tried changed nothing, we tried a second. So the table shows whether a constant
can matter, and not that its value is the best. `curvature_span` and `seed_noise_share` matter
little here, but the testbed loses without them on the sharp ridge and with shared seeds.
"""

from benchmarks.support.constants import CONSTANTS
from benchmarks.support.switching import ratios
from benchmarks.support.tables import titled
from krigopt_gpu.methods.kriging.tuning import TUNING


def run(device, quick):
    switches = {name: CONSTANTS[name] for name in (["nugget"] if quick else CONSTANTS)}
    rows = [
        {"constant": name, "usual": str(vars(TUNING)[name]), "other": str(switches[name].off[name])}
        | row
        for name, row in ratios(switches, device, quick).items()
    ]
    return [titled("Each constant, the other value over the usual one", rows)]
