"""Expected improvement (EI) on a randomized grid is compared with twelve hybrids: the pattern
search runs on the model or on the function, EI does or does not avoid the marks, and these reach
0.1, 0.2 or 0.3 of half the range. Each makes 16 runs on Sinus, Ackley and Schaffer, with 80
evaluations after a design of 6. The advised hybrid searches the model, with plain EI and the reach
0.3.

Departures: the source has 100 runs of 120 points, and also the reaches 0.05, 0.5 and 0.8. It counts
the points that enter the model; we count every evaluation, so a search on the function pays for its
trials. The kernel is Matérn 5/2 without a penalty, and the marks' age and the search's tolerance
are ours.
"""

import itertools
from functools import partial

import krigopt_gpu as ko
from benchmarks.claims.running import DESIGN, FUNCTIONS, GRID, MUELLER, function, optimize
from benchmarks.claims.verdicts import Part, contrast, typical

TITLE, SOURCE = "Kriging with pattern search", MUELLER
REACHES = [0.1, 0.2, 0.3]


def experiments(quick):
    size = {"runs": 2, "steps": 8} if quick else {"runs": 16, "steps": 80}
    for problem in FUNCTIONS:
        yield partial(search, problem=problem, variant="plain", **size)
        for on, avoid, reach in itertools.product(["model", "function"], [False, True], REACHES):
            yield partial(search, problem=problem, variant=on, avoid=avoid, reach=reach, **size)


def search(device, problem, variant, runs, steps, avoid=False, reach=None):
    hybrid = None
    if variant != "plain":
        hybrid = ko.methods.Hybrid(on=variant, radius=reach / 2, avoid_marks=avoid)
    method = ko.methods.EGO(search=GRID, design=DESIGN, hybrid=hybrid)
    return optimize(method, function(problem), runs, device, budget=DESIGN + steps)


def model_beats_function(table):
    """The pattern search does better on the model

    Searching the model ends closer to the optimum than searching the function itself.
    """
    for problem in FUNCTIONS:
        text = f"{problem}, distance: on the model, on the function"
        yield contrast(table, text, "distance", "model", "lower", "function", problem=problem)


def avoiding_marks_suits_sinus(table):
    """Avoiding the marks pays only on Sinus

    EI that is 0 near the marks wins on Sinus, and plain EI on Ackley and Schaffer.
    """
    for problem, claimed in zip(FUNCTIONS, ["lower", "higher", "higher"], strict=True):
        avoiding, plain = (
            typical(table, "distance", problem=problem, avoid=avoid) for avoid in (True, False)
        )
        yield Part(f"{problem}, distance: avoiding, plain EI", avoiding, claimed, plain)


def reach_matters_little(table):
    """The reach of the marks matters little

    The best reach is 0.2 on Sinus and 0.3 on the others, but not by a factor of two.
    """
    for problem, best in zip(FUNCTIONS, [0.2, 0.3, 0.3], strict=True):
        first, second = (
            typical(table, "distance", problem=problem, reach=reach)
            for reach in (best, [other for other in REACHES if other != best])
        )
        text = f"{problem}, distance: reach {best}, the other two"
        yield Part(text, first, "lower", second)
        yield Part(text, first, "not far lower", second)


def hybrid_beats_plain(table):
    """The hybrid beats plain EI, except on Schaffer

    The advised hybrid ends closer on Sinus and Ackley, and is hardly behind on Schaffer.
    """
    for problem, claimed in zip(FUNCTIONS, ["lower", "lower", "no higher"], strict=True):
        distance = partial(typical, table, "distance", problem=problem)
        advised, plain = (
            distance(variant="model", avoid=False, reach=0.3),
            distance(variant="plain"),
        )
        yield Part(f"{problem}, distance: hybrid, plain", advised, claimed, plain)


CLAIMS = [
    model_beats_function,
    avoiding_marks_suits_sinus,
    reach_matters_little,
    hybrid_beats_plain,
]
