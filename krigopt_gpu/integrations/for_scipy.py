"""`ko.minimize` as a method of `scipy.optimize.minimize`."""

import functools
import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from krigopt_gpu.checks import check_count, check_number, nearest
from krigopt_gpu.space import Space
from krigopt_gpu.space.domain import as_pairs
from krigopt_gpu.study import Result, minimize
from krigopt_gpu.study.evaluation.calls import Call
from krigopt_gpu.study.points import place

# SciPy's names for options of `minimize`.
_RENAMED = {
    "maxfev": "budget",
    "maxfun": "budget",
    "maxiter": "budget",
    "rng": "seed",
    "disp": "progress",
}
_OPTIONS = [name for name in inspect.signature(minimize).parameters if name not in ("space", "x0")]
_STOPPED = 99  # SciPy's status after a callback's StopIteration


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """The default method for `scipy.optimize.minimize`. It needs finite bounds, and no derivatives.

    Args:
        fun, args: the objective, called as `fun(x, *args)`. A parameter `seed` gets the run's seeds
            only if it would have no value otherwise, or under `common_random_numbers`.
        x0: evaluated first, at the nearest point that meets the bounds and the constraints.
        bounds: SciPy's `Bounds`, or a pair for each variable. `ko.Integer` and the like may stand
            in place of a pair.
        constraints: SciPy's dicts or constraint objects. No point outside them is evaluated.
        callback: gets the best `x` so far after each evaluation, or an `OptimizeResult` if its
            parameter is named `intermediate_result`. Raising `StopIteration` ends the run.
        **options: `maxfev` is the most evaluations, 20 + 10d by default. All other keywords of
            `ko.minimize` work too, such as `seed`, `noisy`, `workers` and `storage`.

    Returns:
        `x`, `fun`, `success`, `status`, `message`, `nfev` and `nit`, the `interval` of `fun`, and
        the whole `ko.Result` as `result`.

    Example:
        >>> from scipy.optimize import minimize
        >>> found = minimize(lambda x: (x[0] - 0.3) ** 2, [0.9], bounds=[(0, 1)],
        ...                  method=ko.integrations.scipy_method, options={"maxfev": 15, "seed": 0})
        >>> found.x.round(1), found.nfev
        (array([0.3]), 15)
    """
    x0 = np.atleast_1d(x0)
    variables = _read_bounds(bounds, x0)
    options = {"budget": 20 + 10 * len(x0), "progress": False} | _read_options(options)
    watcher = _Watcher(callback)
    result = minimize(
        fun if options.get("common_random_numbers") else _as_scipy_calls(fun, args),
        variables,
        args=args,
        constraints=constraints,
        x0=_nearest_feasible(Space(variables, constraints), x0),
        callback=watcher if callable(callback) else callback,
        **options,
    )
    status = _STOPPED if watcher.stopped else int(not result.success)
    return _as_scipys(
        result,
        success=not status,
        status=status,
        message=result.message,
        interval=result.interval,
        result=result,
    )


def _as_scipy_calls(fun: Callable[..., Any], args: Any) -> Callable[..., Any]:
    """The objective without a `seed` for the run to fill, unless it cannot be called so."""
    call = Call.checked(fun, (), args)
    if call.seed_parameter is None:
        return fun
    try:
        inspect.signature(fun).bind(None, *call.args)
    except TypeError:
        return fun
    return functools.partial(_call, fun)


def _call(fun: Callable[..., Any], x: Any, *args: Any) -> Any:
    return fun(x, *args)


def _read_bounds(bounds: Any, x0: np.ndarray) -> list[Any]:
    bounds, dimension = as_pairs(bounds, x0), len(x0)
    if bounds is None or len(bounds) != dimension:
        raise ValueError(
            f"bounds must give a finite (low, high) for each of the {dimension} entries of x0, "
            f"not {bounds!r}. The search covers that whole box."
        )
    return list(bounds)


def _read_options(given: dict[str, Any]) -> dict[str, Any]:
    """The keywords for `minimize`. As in SciPy, those that have no use only raise a warning."""
    options: dict[str, Any] = {}
    for name, value in given.items():
        own = _RENAMED.get(name, name)
        if value is None:
            continue
        if own == "budget":
            options[own] = min(check_count(name, value), options.get(own, value))
        elif own == "seed" and isinstance(value, np.random.Generator):
            options[own] = int(value.integers(2**53))
        elif own in _OPTIONS:
            options[own] = value
        else:
            hint = nearest(name, [*_RENAMED, *_OPTIONS])
            warnings.warn(f"scipy_method does not use {name}.{hint}", OptimizeWarning, stacklevel=4)
    return options


def _nearest_feasible(space: Space, x0: np.ndarray) -> Any:
    """SciPy takes a start that breaks a bound or a constraint, and `minimize` does not."""
    numbers = [check_number("x0", each) for each in x0.tolist()]
    unit, feasible = place(space, [numbers])
    return space.to_user(
        numbers if feasible[0] else space.to_numbers(space.repair(unit))[0].tolist()
    )


@dataclass
class _Watcher:
    """Calls one of SciPy's two kinds of callback, and notes whether it stopped the run."""

    callback: Any
    stopped: bool = False

    def __call__(self, result: Result) -> None:
        if result.x is None:
            return
        try:
            if self._wants_result():
                self.callback(intermediate_result=_as_scipys(result))
            else:
                self.callback(result.x)
        except StopIteration:
            self.stopped = True
            raise

    def _wants_result(self) -> bool:
        try:
            return set(inspect.signature(self.callback).parameters) == {"intermediate_result"}
        except ValueError:  # some built-in functions have no signature
            return False


def _as_scipys(result: Result, /, **more: Any) -> OptimizeResult:
    return OptimizeResult(x=result.x, fun=result.fun, nfev=result.nfev, nit=result.nfev, **more)
