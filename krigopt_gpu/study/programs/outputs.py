"""From the cells that a program gave to the outputs that a run needs."""

import math
import re
import reprlib
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from krigopt_gpu.checks import nearest
from krigopt_gpu.engine.formulas import outputs_behind, why_no_formula
from krigopt_gpu.study.tables.numerals import Numerals
from krigopt_gpu.study.tables.sheet import plain, without_unit

MOST_NESTED = 1000

# Fortran leaves out the letter of an exponent that has three digits.
_BARE_EXPONENT = re.compile(r"^([-+]?\d?[.,]\d+)(?=[-+]\d{3}$)")
_WITH_UNIT = re.compile(r"[$€£]?\s*[-+]?\d[\d.,]*\s*[^\d\s*]*")
_LABELLED = re.compile(r"([^\W\d][\w ]{0,40}?) *([=:]) *[-+]?\.?\d")
_COMPLAINT = re.compile(r"error *:|fail|abort|verge|infeasible|unstable|invalid", re.IGNORECASE)


class Misread(ValueError):
    """The result is probably there, but the command asks for it wrongly. It knows a `remedy`."""

    def __init__(self, problem: str, remedy: str) -> None:
        super().__init__(problem)
        self.remedy = remedy


@dataclass(frozen=True)
class Printout:
    """What a program gave: one cell, or a dict of cells.

    Attributes:
        numerals: the contexts in which to read a text as a number, the closest first.
        typed: whether the format itself tells numbers from text.
        numeric: whether every cell is meant as a number, as the groups of a pattern are.
    """

    cells: Any
    numerals: Sequence[Numerals] = ()
    typed: bool = False
    numeric: bool = False

    def as_given(self) -> Any:
        """The number, or all the cells, as numbers where they are."""
        if not isinstance(self.cells, dict):
            return None if self.cells is None else self._only_number()
        if self.numeric:
            return {title: self._number(cell) for title, cell in self.cells.items()}
        return self.cells if self.typed else self.cells | self._numbers()

    def for_run(self, names: Sequence[str], variables: Collection[str]) -> Any:
        """The number, or the numeric outputs, with those behind `names` spelt as they are there."""
        if not isinstance(self.cells, dict):
            return _finite(self._only_number(), self.cells, "the result")
        for name in self._needed(names, variables):
            self._output(self._title(name))
        return self.readable(names, variables)

    def with_vectors(
        self, vectors: Sequence[str], names: Sequence[str], variables: Collection[str]
    ) -> dict[str, Any]:
        """Like `for_run`, from lists of cells: the `vectors` whole, and the last of other lists."""
        own = (
            self if isinstance(self.cells, dict) else replace(self, cells={vectors[0]: self.cells})
        )
        lists = {title: e if isinstance(e, list) else [e] for title, e in own.cells.items()}
        titles = {name: own._title(name) for name in vectors}
        last = {
            title: each[-1]
            for title, each in lists.items()
            if each and title not in titles.values()
        }
        found = {name: [*map(own._number, lists[title])] for name, title in titles.items()}
        return (replace(own, cells=last).for_run(names, variables) if names else {}) | found

    def readable(self, names: Sequence[str], variables: Collection[str]) -> dict[str, Any] | None:
        """The outputs of `for_run`, with None for those that it refuses; None for one cell."""
        if not isinstance(self.cells, dict):
            return None
        outputs = self._numbers()
        for title in [title for title in outputs if "." in title][MOST_NESTED:]:
            del outputs[title]
        needed = dict.fromkeys(self._needed(names, variables))
        for name in needed:
            with suppress(ValueError):
                outputs.pop(title := self._title(name), None)
                needed[name] = self._output(title)
        return needed | outputs

    def _needed(self, names: Sequence[str], variables: Collection[str]) -> list[str]:
        return outputs_behind(names, variables, self.cells, lambda name: bool(self._titles(name)))

    def _titles(self, name: str) -> list[str]:
        """The cells' names that are most like `name`."""
        ranks = {title: likeness(name, title) for title in self.cells}
        best = max(ranks.values(), default=0)
        return [title for title, rank in ranks.items() if rank == best > 0]

    def _title(self, name: str) -> str:
        if len(titles := self._titles(name)) == 1:
            return titles[0]
        if titles:
            problem = f"the output {name!r} is ambiguous: it may be any of {titles[:10]}"
            raise Misread(problem, "Name one of them exactly.")
        problem = f"it has no output {name!r}, only {list(self.cells)[:20]}"
        if hint := nearest(name, self.cells) + why_no_formula(name):
            raise Misread(problem, hint.strip())
        if name == "value" and self._numbers():
            raise Misread(problem, "Name the output to optimize with objective=.")
        raise ValueError(problem)

    def _output(self, title: str) -> float:
        cell, what = self.cells[title], f"the output {title!r}"
        try:
            number = self._number(cell)
        except ValueError as error:
            if isinstance(cell, str) and _WITH_UNIT.fullmatch(cell):
                remedy = "Have the program write a plain number, or pick it out with pattern=."
                raise Misread(f"{what}: {error}", remedy) from None
            raise ValueError(f"{what}: {error}") from None
        return _finite(number, cell, what)

    def _only_number(self) -> float:
        cell = self.cells
        try:
            # "12 345" from a program is two numbers.
            if isinstance(cell, str) and len(cell.split()) > 1:
                raise ValueError(f"{cell[:80]!r} is not one number")
            return self._number(cell)
        except ValueError as error:
            if remedy := _other_reading(str(cell).strip()):
                raise Misread(str(error), remedy) from None
            raise

    def _numbers(self) -> dict[str, float]:
        numbers = {}
        for title, cell in self.cells.items():
            with suppress(ValueError):
                numbers[title] = self._number(cell)
        return numbers

    def _number(self, cell: Any) -> float:
        match cell:
            case None:
                return math.nan
            case int() | float():
                return cell
            case [only]:
                return self._number(only)
            case str():
                text = _BARE_EXPONENT.sub(r"\1e", cell.strip())
                *closer, widest = self.numerals or [Numerals([text])]
                for numerals in closer:
                    with suppress(ValueError):
                        return numerals.read(text)
                return widest.read(text)
        raise ValueError(f"{reprlib.repr(cell)} is not one number")


def likeness(name: str, title: str) -> int:
    """How well a cell's `title` fits the `name` of an output, from 0 (not at all) to 4."""
    forms = (title.rpartition(".")[2], without_unit(title), title)
    alike = [rank for rank, form in enumerate(forms, 1) if plain(form) == plain(name)]
    return 4 if title == name else max(alike, default=0)


def _finite(number: float, cell: Any, what: str) -> float:
    if isinstance(number, float) and not math.isfinite(number):
        raise ValueError(f"{what} is {reprlib.repr(cell)}")
    return number


def _other_reading(line: str) -> str | None:
    """How to read a line that is not a bare number, if it seems to hold the result."""
    if line.startswith("{") or line == "}":
        return 'Give format="json".'
    if (labelled := _LABELLED.match(line)) and not _COMPLAINT.search(line):
        label, sign = labelled.groups()
        return rf"Say where the result stands, as with pattern='{label} *{sign} *(\S+)'."
    return None
