import math

import numpy as np
import pytest

import krigopt_gpu as ko

pytest.importorskip("matplotlib")


@pytest.fixture(scope="session")
def exact():
    """A run on an additive function, whose effects are known."""
    return ko.minimize(
        lambda x: (x["a"] - 0.3) ** 2 + 0.5 * x["b"],
        {"a": (-1, 1), "b": (0, 1), "pinned": (2, 2)},
        budget=30,
        method="random",
        noisy=False,
        seed=0,
    )


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """A stored noisy run with failures, every kind of variable, and names that look like markup."""

    def simulate(x, seed):
        if x["k&"] == "broken":
            raise OSError("<script>alert(1)</script>")
        noise = np.random.default_rng(seed).normal(0, 0.1)
        rate = math.log10(x[r"$\rate$"])
        return {"$<b>cost$": -((rate + 2) ** 2) - len(x["k&"]) + 0.1 * x["_n"] + noise}

    space = {
        r"$\rate$": ko.Real(1e-5, 1, log=True),
        "k&": ko.Categorical(["broken", "<i>", r"$\oops$"]),
        "_n": ko.Integer(1, 4),
    }
    storage = tmp_path_factory.mktemp("plots") / "a&b.db"
    options = {"objective": "$<b>cost$", "catch": OSError, "storage": storage}
    ko.maximize(simulate, space, budget=70, method="random", seed=0, **options)
    return ko.load(storage)
