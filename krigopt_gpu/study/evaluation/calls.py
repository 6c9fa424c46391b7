"""One call of the objective. Worker processes import this module, so it stays light."""

import inspect
import reprlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

MOST_ERROR_CHARACTERS = 4000


class Failure(Exception):
    """An evaluation failed in a way that never stops the run, such as a simulator's crash.

    Attributes:
        outputs: those that it gave all the same.
    """

    def __init__(self, message: str, outputs: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.outputs = outputs


class Unusable(Exception):
    """No point can be evaluated any more, as with a broken executor. It stops the run."""


@dataclass(frozen=True)
class Outcome:
    """What came of a call: what it `returned`, and any `error` that makes it a failure."""

    returned: Any = None
    seconds: float | None = None
    error: str | None = None


@dataclass(frozen=True)
class Call:
    """The objective, with the exceptions to catch, the way to pass the seed, and its `args`."""

    fun: Callable[..., Any]
    catch: tuple[type[BaseException], ...]
    seed_parameter: inspect.Parameter | None
    args: tuple[Any, ...] = ()

    @classmethod
    def checked(cls, fun: Callable[..., Any], catch: Any, args: Any = ()) -> "Call":
        """The call that a user's arguments describe."""
        if not callable(fun):
            raise TypeError(f"fun must be a function or a ko.Command, not {fun!r}.")
        types = tuple(catch) if isinstance(catch, tuple | list) else (catch,)
        if not all(isinstance(each, type) and issubclass(each, BaseException) for each in types):
            raise TypeError(f"catch must list exception types, such as (OSError,), not {catch!r}.")
        try:
            seed = inspect.signature(fun).parameters.get("seed")
        except (TypeError, ValueError):  # some built-in functions have no signature
            seed = None
        args = args if isinstance(args, tuple) else (args,)  # as in SciPy
        return cls(fun, types, seed and inspect.Parameter("seed", seed.kind), args)

    def check_signature(self) -> None:
        """Refuse a function that no call could reach, whatever is in `catch`."""
        try:
            # A decorator may take other arguments than the function that it wraps.
            signature = inspect.signature(self.fun, follow_wrapped=False)
        except (TypeError, ValueError):
            return
        try:
            self._invoke(signature.bind, None, None)
        except TypeError as error:
            raise TypeError(self._misfit(list(signature.parameters), error)) from None

    def __call__(self, x: Any, seed: Any) -> Outcome:
        failures: tuple[type[BaseException], ...] = (Failure, *self.catch)
        start = time.perf_counter()
        try:
            returned = self._invoke(self.fun, x, seed)
        except failures as error:
            if isinstance(error, KeyboardInterrupt | Unusable):
                raise
            text = str(error) if isinstance(error, Failure) else f"{type(error).__name__}: {error}"
            outputs = error.outputs if isinstance(error, Failure) else None
            return Outcome(outputs, time.perf_counter() - start, text[:MOST_ERROR_CHARACTERS])
        return Outcome(returned, time.perf_counter() - start)

    def _invoke(self, fun: Callable[..., Any], x: Any, seed: Any) -> Any:
        if self.seed_parameter is None:
            return fun(x, *self.args)
        if self.seed_parameter.kind is inspect.Parameter.POSITIONAL_ONLY:
            return fun(x, *self.args, seed)
        return fun(x, *self.args, seed=seed)

    def _misfit(self, parameters: list[str], error: TypeError) -> str:
        given, passed = ("x, seed", ", seed=seed") if self.seed_parameter else ("x", "")
        start = f"The objective takes ({', '.join(parameters)}), but is called with"
        if self.args:
            rule = " The run chooses the seed: put that parameter last." * bool(passed)
            return f"{start} (x, *args{passed}) and args={reprlib.repr(self.args)}: {error}.{rule}"
        return (
            f"{start} the whole point as one argument, x: {error}. For one argument per variable, "
            f"give lambda {given}: f(**x{passed}) with a dict space, or f(*x{passed}) with a list. "
            "Give constants by functools.partial, or by args= of minimize."
        )
