"""BoTorch's synthetic test functions as problems."""

import copy
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.problems.problem import Problem
from krigopt_gpu.space import Categorical, Integer, Real
from krigopt_gpu.space.variables import Variable


def is_test_function(thing: Any) -> bool:
    """Whether it is an instance of BoTorch's `BaseTestProblem`, without importing BoTorch."""
    return isinstance(thing, torch.nn.Module) and hasattr(thing, "evaluate_true")


def from_botorch(function: Any) -> Problem:
    """The problem with the function's bounds, direction, noise, constraints and optimum."""
    count = getattr(function, "num_objectives", 1)
    constraints = getattr(function, "num_constraints", 0)
    names = ["value"] if count == 1 else [f"value{number}" for number in range(count)]
    slack_noise = as_float64(getattr(function, "constraint_noise_std", None) or 0.0)
    own_noise = as_float64(function.noise_std or 0.0)
    noise = [*own_noise.expand(count).tolist(), *slack_noise.expand(constraints).tolist()]
    outputs = _Outputs(copy.deepcopy(function).to("cpu", torch.float64), names, noise)
    maximize = function.negate
    if count == 1:
        maximize = not getattr(function, "is_minimization_problem", not maximize)
    try:
        optimum = float(function.optimal_value if count == 1 else function.max_hv)
    except (AttributeError, NotImplementedError):
        optimum = None
    return Problem(
        outputs.noisy if any(noise) else outputs.exact,
        [_variable(function, column) for column in range(function.dim)],
        name=type(function).__name__,
        optimum=optimum,
        true_value=outputs.exact if any(noise) else None,
        maximize=maximize,
        noisy=any(noise),
        vectorized=True,
        objective=None if count == 1 else names,
        reference=None if count == 1 else function.ref_point.tolist(),
        limits={f"slack{number}": (0.0, None) for number in range(constraints)},
    )


def _variable(function: Any, column: int) -> Variable:
    low, high = function.bounds[:, column].tolist()
    if column in getattr(function, "categorical_inds", ()):
        return Categorical(range(round(low), round(high) + 1))
    return (Integer if column in getattr(function, "discrete_inds", ()) else Real)(low, high)


@dataclass(frozen=True)
class _Outputs:
    """The function's values and slacks. Noise comes from the seed, not from torch's generator."""

    function: Any
    names: list[str]
    noise: list[float]

    def exact(self, x: Tensor) -> dict[str, Tensor]:
        on_host = x.cpu()  # its constants live there, and runs on other devices may share it
        values = self.function(on_host, noise=False).reshape(len(x), -1).unbind(-1)
        outputs = dict(zip(self.names, values, strict=True))
        if len(self.noise) > len(self.names):
            slacks = self.function.evaluate_slack_true(on_host).unbind(-1)
            outputs |= {f"slack{number}": slack for number, slack in enumerate(slacks)}
        return {name: column.to(x.device) for name, column in outputs.items()}

    def noisy(self, x: Tensor, seed: Tensor) -> dict[str, Tensor]:
        errors = Streams(seed).at("noise").normal(len(self.noise)) * x.new_tensor(self.noise)
        pairs = zip(self.exact(x).items(), errors.unbind(-1), strict=True)
        return {name: column + error for (name, column), error in pairs}
