"""The Kriging optimizers that have a name."""

from krigopt_gpu.methods.kriging.ego import EGO


def auto() -> EGO:
    """The default, which chooses kernel, scale and criterion from the data."""
    return EGO(model="auto", acquisition="auto")


def ego() -> EGO:
    """Expected improvement on Matérn 5/2 Kriging (Jones, Schonlau and Welch, 1998)."""
    return EGO()
