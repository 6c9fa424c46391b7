"""How a point is evaluated: how often, with which seeds, and at which level of fidelity."""
