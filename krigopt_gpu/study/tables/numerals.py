"""Numbers as people and spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable

_NO_RESULT = re.compile(
    r"|[-+]?(nan|inf|infinity)|na|n/a|<na>|none|null|fail|failed|error|[-—]|#[a-z/0]+[!?]?",
    re.IGNORECASE,
)
_OTHER = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other} ']\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([ed][-+]?\d+)?",
        re.IGNORECASE,
    )
    for mark, other in _OTHER.items()
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


class Numerals:
    """Reads the numbers of one table. What `1,234` means follows from its other `cells`."""

    def __init__(self, cells: Iterable[str], delimiter: str = ",") -> None:
        decimal, grouped = set(), False
        for cell in set(cells):
            if len(marks := _possible_marks(_tidy(cell))) == 1:
                decimal.add(marks[0])
                grouped |= _OTHER[marks[0]] in cell
        self._mark = None if len(decimal) > 1 else "," if delimiter == ";" else "."
        if len(decimal) == 1:
            self._mark = decimal.pop()
            # In a file of commas, nobody quotes one number in order to give it a decimal comma.
            grouped |= delimiter + self._mark == ",."
        self._grouped = grouped and self._mark is not None

    def write(self, number: float) -> str:
        """A number with the table's own decimal mark."""
        text = repr(number).replace(".", self._mark or ".")
        # Among mixed marks, three decimals would look like thousands.
        return text + "0" if self._mark is None and re.search(r"\.\d{3}$", text) else text

    def read(self, cell: str) -> float:
        """The number in a cell; NaN if it is empty or says that there is none."""
        text = _tidy(cell)
        if _NO_RESULT.fullmatch(text):
            return math.nan
        if not (marks := _possible_marks(text)):
            raise ValueError(f"{cell[:80]!r} is not a number. Write digits only, without a unit.")
        mark = marks[0]
        if len(marks) == 2 and re.search("[.,]", text):
            if self._mark is None or not (self._mark in text or self._grouped):
                raise ValueError(
                    f"{cell!r} is ambiguous: its mark may set off decimals or thousands. "
                    "Use one decimal mark throughout, and no thousands separator."
                )
            mark = self._mark
        return _number(text, mark)

    def meanings(self, cell: str) -> list[float]:
        """The number in a cell; both if it is ambiguous, and none if it is no number."""
        try:
            return [self.read(cell)]
        except ValueError:
            return [_number(_tidy(cell), mark) for mark in _possible_marks(_tidy(cell))]


def _number(text: str, mark: str) -> float:
    digits = re.sub(f"[{_OTHER[mark]} ']", "", text)
    return float(digits.replace(mark, ".").lower().replace("d", "e"))


def _tidy(cell: str) -> str:
    return cell.translate(_TYPOGRAPHY).translate(_FULL_WIDTH).strip().removeprefix("'")


def _possible_marks(text: str) -> list[str]:
    """The decimal marks under which a text is a number."""
    return [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
