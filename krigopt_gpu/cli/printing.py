"""Results and tables as text, CSV and JSON."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

from krigopt_gpu.number_texts import number_text
from krigopt_gpu.study.answer.result import Result
from krigopt_gpu.study.answer.tables import front_summary
from krigopt_gpu.study.tables.sheet import inert


def result_text(result: Result, as_json: bool) -> str:
    """A result as readable text, or as JSON."""
    record, front = result._record, result._verdict.front
    if not as_json and front:
        table = front_summary(record.space, record.goal, front)
        return f"{result!r}\n\n{table.to_string(index=False, float_format=number_text)}"
    if not as_json:
        return repr(result)
    names = ("x", "fun", "interval", "nfev", "noisy", "success", "message", "gain", "headroom")
    content = {name: getattr(result, name) for name in names}
    if record.exploring is not None:
        content |= {"cv_error": result.cv_error, "share": result.share}
    content["outputs"] = result.outputs.to_dict("index")
    if (residuals := result.residuals) is not None:
        content["residuals"] = residuals.reset_index().to_dict("records")
    if front is not None:
        cells = result.front.astype(object)
        content["front"] = cells.where(cells.notna(), None).to_dict("records")
    return json_text(content)


def table_text(header: Sequence[str], rows: Iterable[Sequence[Any]], as_json: bool) -> str:
    """A table as a JSON list of objects, or as CSV in which no text is a spreadsheet formula."""
    if as_json:
        return json_text([dict(zip(header, row, strict=True)) for row in rows]) + "\n"
    text = io.StringIO()
    for row in [header, *rows]:
        cells = [_inert(cell) for cell in row]
        # A spreadsheet that splits at semicolons or tabs must not find a formula inside a cell.
        risky = any(isinstance(cell, str) and set(cell) & set(";\t\r") for cell in cells)
        quoting: Any = csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL
        csv.writer(text, lineterminator="\n", quoting=quoting).writerow(cells)
    return text.getvalue()


def aligned_text(rows: Sequence[dict[str, Any]]) -> str:
    """Rows as a Markdown table whose columns line up."""
    lines = [list(rows[0]), *([_brief(cell) for cell in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def json_text(content: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_plain(content), default=str)


def _plain(content: Any) -> Any:
    if hasattr(content, "tolist"):
        content = content.tolist()
    if isinstance(content, dict):
        return {name: _plain(each) for name, each in content.items()}
    if isinstance(content, list | tuple):
        return [_plain(each) for each in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content


def _brief(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.3g}"
    return str(cell)


def _inert(cell: Any) -> Any:
    return cell if cell is None or isinstance(cell, int | float) else inert(str(cell))
