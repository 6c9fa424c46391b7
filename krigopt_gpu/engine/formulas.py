"""Arithmetic over outputs and variables, such as `cost + 2*wait`. No Python code is run."""

import ast
import functools
import math
import operator
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from krigopt_gpu.numerics.statistics import WITH_LEVEL

MOST_CHARACTERS = 1000
MOST_PARTS = 200
STATISTICS = ("mean", "sd", "probability", *WITH_LEVEL)

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
}
_OF_ONE: dict[str, Any] = {"abs": abs, "sqrt": math.sqrt, "exp": math.exp, "log": math.log}
_OF_SEVERAL = {"min": min, "max": max}
_PART = re.compile(
    r"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)"
    r"|(?P<function>[^\W\d]\w*)(?=\s*\()"
    r"|(?P<name>[^\W\d]\w*(\.\w+)*|`[^`]+`)"
    r"|(?P<sign>\*\*|[<>=]=|[-+*/^(),<>])"
    r"|\S"
)
_RULE = "A formula has numbers, names, + - * / ^, brackets, and abs, sqrt, exp, log, min and max."
_USES = "mean(y), sd(y), quantile(y, 0.95), cvar(y, 0.95) and probability(y > 30)"


class StatisticError(ValueError):
    """A text is a formula, but for the way in which it uses a statistic."""


@dataclass(frozen=True)
class Formula:
    """A checked expression, and the `names` that it needs."""

    tree: ast.expr
    names: tuple[str, ...]

    def __call__(self, values: Mapping[str, float | None]) -> float | None:
        """Its value; None if an operand is None, or if it is undefined or not finite there.

        A statistic is that of this one replication.
        """
        operands = [values[name] for name in self.names]
        if None in operands:
            return None
        try:
            return _value(self.tree, operands)
        except (ArithmeticError, ValueError):
            return None

    def on_tensors(self, operands: Sequence[Any]) -> Any:
        """The value with a tensor for each name, for a formula without statistics."""
        return _on_tensors(self.tree, operands)

    def is_linear(self, constants: Collection[str] = ()) -> bool:
        """Whether it is a weighted sum of those names that are no `constants`."""
        return _degree(self.tree, [name not in constants for name in self.names]) < 2


@functools.lru_cache(maxsize=256)
def read_formula(text: str) -> Formula:
    """The formula in a text. Raises a `ValueError` that says why there is none."""
    if len(text) > MOST_CHARACTERS or len(parts := list(_PART.finditer(text))) > MOST_PARTS:
        raise ValueError(
            f"A formula may have {MOST_CHARACTERS:,} characters, and {MOST_PARTS} numbers, names "
            "and signs."
        )
    names = list(dict.fromkeys(part[0].strip("`") for part in parts if part["name"]))
    # The parser sees numbered names, because ours may be its keywords, as `yield` is.
    words = []
    for part in parts:
        if part["name"]:
            words.append(f"_{names.index(part[0].strip('`'))}")
        elif part["number"] and math.isfinite(float(part[0])):
            words.append(repr(float(part[0])))
        elif part["sign"] or part["function"] in (*_OF_ONE, *_OF_SEVERAL, *STATISTICS):
            words.append(part[0].replace("^", "**"))
        else:
            raise ValueError(f"{part[0]!r} is not allowed in a formula. {_RULE}")
    try:
        tree = ast.parse(" ".join(words), mode="eval").body
    except (SyntaxError, MemoryError, RecursionError):
        tree = None
    if tree is None or not names or not _is_arithmetic(tree):
        raise ValueError(f"It is no complete formula. {_RULE} Put `a name` with spaces in ``.")
    return Formula(tree, tuple(names))


def operands(text: str) -> tuple[str, ...]:
    """The names in a formula; none if the text is not one."""
    try:
        return read_formula(text).names
    except ValueError:
        return ()


def why_no_formula(text: str) -> str:
    """To follow a sentence about a missing output, if its name may be meant as a formula."""
    try:
        read_formula(text)
    except ValueError as error:
        return f" {error}" if re.search(r"[-+*/^(]", text) else ""
    return ""


def outputs_behind(
    names: Iterable[str],
    variables: Collection[str],
    outputs: Collection[str],
    resembles: Callable[[str], bool] = lambda name: False,
) -> list[str]:
    """The outputs from which `names` follow.

    The exact name of one of the `outputs` is never taken for a formula. One that only `resembles`
    an output, as `a-b` does `a_b`, is a formula if all its operands are there.
    """
    needed = []
    for name in names:
        parts = (name,) if name in variables else operands(name)
        behind = [output_name(part, variables) for part in parts if part not in variables]
        is_complete = all(each in outputs or resembles(each) for each in behind)
        is_output = name in outputs or not parts or (not is_complete and resembles(name))
        needed += [name] if is_output else behind
    return list(dict.fromkeys(needed))


def output_name(operand: str, variables: Collection[str]) -> str:
    """As in the history, `output_NAME` is the output that has the name of a variable."""
    bare = operand.removeprefix("output_")
    return bare if bare in variables else operand


def _is_arithmetic(node: ast.expr, within: str = "") -> bool:
    """`within` is the statistic around it."""
    match node:
        case ast.BinOp(left, _, right):
            return _is_arithmetic(left, within) and _is_arithmetic(right, within)
        case ast.UnaryOp(_, operand):
            return _is_arithmetic(operand, within)
        case ast.Call(ast.Name(name), arguments, []) if name in STATISTICS:
            return all(_is_arithmetic(each, name) for each in _taken_by(name, arguments, within))
        case ast.Call(ast.Name(name), arguments, []):
            fits = name in (_OF_ONE if len(arguments) == 1 else _OF_SEVERAL)
            return bool(arguments) and fits and all(_is_arithmetic(e, within) for e in arguments)
    return isinstance(node, ast.Constant | ast.Name)


def _taken_by(name: str, arguments: list[ast.expr], within: str) -> list[ast.expr]:
    """What a statistic takes from each replication, if it is used as it must be."""
    if within:
        raise StatisticError(
            f"{name} stands inside {within}. A statistic takes what one replication gives, so "
            "statistics cannot be nested. Write them side by side."
        )
    match arguments:
        case [inner, level] if name in WITH_LEVEL:
            number = ast.unparse(level).removesuffix(".0")
            if not (isinstance(level, ast.Constant) and 0 < float(number) < 1):
                given = "" if "_" in number else f", not {number}"
                raise StatisticError(
                    f"The level of {name} must be a number above 0 and below 1{given}. For 95 %, "
                    "write 0.95."
                )
            return [inner]
        case _ if name in WITH_LEVEL:
            raise ValueError(f"{name} needs a level, as in {name}(y, 0.95).")
        case [ast.Compare(left, _, others)] if name == "probability":
            return [left, *others]
        case [inner] if name != "probability":
            return [inner]
    raise ValueError(f"The statistics are written as {_USES}.")


def _degree(node: ast.expr, varies: list[bool]) -> int:
    """0 if it is constant, 1 if it is linear in the names that vary, and more if neither."""
    match node:
        case ast.BinOp(left, sign, right):
            first, second = _degree(left, varies), _degree(right, varies)
            if isinstance(sign, ast.Add | ast.Sub):
                return max(first, second)
            if isinstance(sign, ast.Mult) or (isinstance(sign, ast.Div) and not second):
                return first + second
        case ast.UnaryOp(_, operand) | ast.Call(ast.Name("mean"), [operand]):
            return _degree(operand, varies)
        case ast.Name(name):
            return int(varies[int(name[1:])])
    names = (each.id for each in ast.walk(node) if isinstance(each, ast.Name))
    return 2 * any(varies[int(name[1:])] for name in names if name[0] == "_")


def _on_tensors(node: ast.expr, operands: Sequence[Any]) -> Any:
    match node:
        case ast.BinOp(left, sign, right):
            operation = operator.pow if isinstance(sign, ast.Pow) else _OPERATORS[type(sign)]
            return operation(_on_tensors(left, operands), _on_tensors(right, operands))
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)](_on_tensors(operand, operands))
        case ast.Call(ast.Name(name), [only]):
            return getattr(_on_tensors(only, operands), name)()
        case ast.Call(ast.Name(name), arguments):
            each = (_on_tensors(argument, operands) for argument in arguments)
            return functools.reduce(lambda one, other: getattr(one, f"{name}imum")(other), each)
        case ast.Name(name):
            return operands[int(name[1:])]
    return operands[0].new_full((), ast.literal_eval(node))


def _value(node: ast.expr, operands: list[Any]) -> float:
    match node:
        case ast.BinOp(left, sign, right):
            value = _OPERATORS[type(sign)](_value(left, operands), _value(right, operands))
        case ast.UnaryOp(sign, operand):
            value = _OPERATORS[type(sign)](_value(operand, operands))
        case ast.Compare(left, signs, others):
            sides = [_value(each, operands) for each in (left, *others)]
            steps = zip(signs, sides, sides[1:], strict=False)
            value = float(all(_OPERATORS[type(sign)](one, other) for sign, one, other in steps))
        case ast.Call(ast.Name(name), [inner, *_]) if name in STATISTICS:
            value = _value(inner, operands) * (name != "sd") + 0.0
        case ast.Call(ast.Name(name), arguments):
            value = (_OF_ONE | _OF_SEVERAL)[name](*(_value(each, operands) for each in arguments))
        case ast.Name(name):
            value = operands[int(name[1:])]
        case _:
            value = ast.literal_eval(node)
    if not math.isfinite(value):
        raise OverflowError
    return value
