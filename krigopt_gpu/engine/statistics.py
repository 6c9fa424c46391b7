"""Formulas over statistics of replications, such as `mean(cost) + 2*sd(cost)`."""

import ast
import functools
import re
from dataclasses import dataclass

from krigopt_gpu.engine.formulas import STATISTICS, Formula, read_formula
from krigopt_gpu.numerics.statistics import Statistic


@dataclass(frozen=True)
class StatisticFormula:
    """A `formula` whose operands are these `statistics`, in the order of its names."""

    formula: Formula
    statistics: tuple[Statistic, ...]

    @property
    def is_bare(self) -> bool:
        """Whether it is one statistic and nothing else."""
        return isinstance(self.formula.tree, ast.Name)

    @property
    def has_only_means(self) -> bool:
        return all(each.kind == "mean" for each in self.statistics)

    @property
    def tail(self) -> float:
        """The least share of the replications on which one of them rests."""
        return min(each.tail for each in self.statistics)


@functools.lru_cache(maxsize=256)
def over_statistics(text: str) -> StatisticFormula | None:
    """The formula in a text, unless it is none, or its mean over replications is the same.

    A name outside of all statistics stands for its mean.
    """
    try:
        whole = read_formula(text)
    except ValueError:
        return None
    if not any(map(_is_statistic, ast.walk(whole.tree))):
        return None
    found: dict[Statistic, str] = {}

    def outside(node: ast.expr) -> ast.expr:
        if isinstance(node, ast.Name) or _is_statistic(node):
            return ast.Name(found.setdefault(_statistic(node, whole.names), f"_{len(found)}"))
        match node:
            case ast.BinOp(left, sign, right):
                return ast.BinOp(outside(left), sign, outside(right))
            case ast.UnaryOp(sign, operand):
                return ast.UnaryOp(sign, outside(operand))
            case ast.Call(function, arguments):
                return ast.Call(function, [*map(outside, arguments)], [])
        return node

    own = StatisticFormula(Formula(outside(whole.tree), tuple(found.values())), tuple(found))
    return None if own.has_only_means and own.formula.is_linear() else own


def _is_statistic(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") in STATISTICS


def _statistic(node: ast.expr, names: tuple[str, ...]) -> Statistic:
    """The statistic at a node. Its part is named after an output, or after a formula."""
    match node:
        case ast.Call(ast.Name("probability")):
            return Statistic("mean", _text(node, names))
        case ast.Call(ast.Name(kind), [ast.Name(name), *level]):
            return Statistic(kind, names[int(name[1:])], *map(ast.literal_eval, level))
        case ast.Call(ast.Name(kind), [inner, *level]):
            return Statistic(kind, f"mean({_text(inner, names)})", *map(ast.literal_eval, level))
    return Statistic("mean", f"mean({_text(node, names)})")


def _text(node: ast.expr, names: tuple[str, ...]) -> str:
    quoted = [name if name.isidentifier() else f"`{name}`" for name in names]
    text = re.sub(r"\.0\b", "", ast.unparse(node))
    return re.sub(r"\b_(\d+)", lambda number: quoted[int(number[1])], text)
