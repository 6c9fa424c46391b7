"""What a method is refused before its first evaluation."""

from krigopt_gpu.engine.goal_arguments import OWN_NAME
from krigopt_gpu.methods.core.protocol import Method
from krigopt_gpu.methods.core.utility import Utility

_IN_A_FORMULA = "join them in a formula such as objective='cost + 2*wait'"


def check_served(method: Method, utility: Utility, has_fidelity: bool, noisy: bool) -> None:
    """Refuse a method that cannot serve the goal, or a space with a `Fidelity`.

    It is called again when a simulation turns out to be `noisy`.
    """
    name, objectives = type(method).__name__, utility.objectives
    goal = "LeastSquares" if utility.residuals else "a quantile, cvar, sd or function of means"
    if has_fidelity and not utility.is_plain:
        raise ValueError(
            f"objective: a space with a Fidelity takes means and probabilities, not {goal}. Take "
            "the variable out of the space."
        )
    if not method.serves_statistics and (utility.composites or (utility.residuals and noisy)):
        raise ValueError(
            f"method: {name} compares the means of single replications, so it cannot serve {goal}"
            f"{' under noise' * (not utility.composites)}. Use 'auto'."
            + f" {OWN_NAME}"
            * bool(utility.composites)
        )
    if objectives > 1 and has_fidelity:
        raise ValueError(
            f"objective: a space with a Fidelity takes one objective, not {objectives}. Put "
            f"limits on the others, or {_IN_A_FORMULA}."
        )
    if objectives > 1 and not method.finds_fronts:
        raise ValueError(
            f"method: {name} serves one objective, not {objectives}. Use 'auto' or 'nsga2', or "
            f"{_IN_A_FORMULA}."
        )
    if has_fidelity and not method.chooses_levels:
        raise ValueError(
            f"method: {name} cannot choose the level of a Fidelity. Use 'auto', or take the "
            "variable out of the space."
        )
