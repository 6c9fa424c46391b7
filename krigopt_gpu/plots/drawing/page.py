"""The parts of a self-contained HTML page. All text is escaped here."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

import matplotlib
import pandas as pd

from krigopt_gpu.number_texts import number_text
from krigopt_gpu.plots.drawing.canvas import ShownFigure, spell_out_ticks
from krigopt_gpu.process_state import kept_filters

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: white;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; break-after: avoid; }
dl { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: 0.2rem 1.5rem; }
dt { font-weight: 600; }
dd { margin: 0; }
figure { margin: 2rem 0; break-inside: avoid; }
figcaption, .note { color: #555; font-size: 0.9rem; }
.lead { font-size: 1.2rem; }
mark { background: #fff0b3; color: inherit; font-weight: 600; }
img { max-width: 100%; }
.picture { overflow-x: auto; }
.rows { overflow: auto; margin: 1.5rem 0; }
.long { max-height: 30rem; }
.lines { white-space: nowrap; }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2rem 1.5rem 0.2rem 0; text-align: left; vertical-align: top;
         border-bottom: 1px solid #e4e4e4; }
th { position: sticky; top: 0; background: white; }
@media (max-width: 40rem) {
  body { font-size: 15px; margin-top: 1rem; padding: 0 0.6rem; }
  dl { column-gap: 0.7rem; }
  th, td { padding-right: 0.7rem; }
  .picture { margin: 0 -0.6rem; }
}
@media print { .long { max-height: none; } img { min-width: 0 !important; } }
"""
_MOST_CHARACTERS, _MOST_UNSCROLLED = 500, 30
_RELOAD_SECONDS = 5
# Labels cannot be read at less than this share of their size, so a wider picture scrolls instead.
_LEAST_SCALE = 2 / 3


class Marked(str):
    """The text of a cell that is to stand out."""


def document(title: str, parts: Iterable[str]) -> str:
    """The whole page."""
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            f"<h1>{escape(title)}</h1>",
            *parts,
            "</body>\n</html>\n",
        ]
    )


def reloading(whole: str) -> str:
    """A `document` that a browser loads again and again."""
    refresh = f'<meta http-equiv="refresh" content="{_RELOAD_SECONDS}">'
    note = paragraph("This page renews itself as results come in.", "note")
    return whole.replace("</head>", f"{refresh}\n</head>", 1).replace("</h1>", f"</h1>{note}", 1)


def heading(text: str) -> str:
    """The start of a section."""
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, kind: str = "") -> str:
    """A paragraph of text. The `kind` "lead" is larger, and a "note" smaller."""
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def facts(named: Mapping[str, str]) -> str:
    """A definition list of names and their values."""
    pairs = (f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in named.items())
    return f"<dl>{''.join(pairs)}</dl>"


def table(rows: pd.DataFrame, wrap: bool = True) -> str:
    """A table that scrolls if it is large."""
    lines = ["".join(f"<th>{_cell(name)}</th>" for name in rows.columns)]
    for row in rows.itertuples(index=False, name=None):
        lines.append("".join(f"<td>{_cell(value)}</td>" for value in row))
    body = "\n".join(f"<tr>{line}</tr>" for line in lines)
    classes = "rows" + " lines" * (not wrap) + " long" * (len(rows) > _MOST_UNSCROLLED)
    return f'<div class="{classes}" tabindex="0"><table>\n{body}\n</table></div>'


def picture(draw: Callable[..., Any], caption: str) -> str:
    """What `draw(ax=figure)` makes, as an embedded SVG image."""
    figure, image = ShownFigure(), io.BytesIO()
    # Text stays text, so the browser finds a font for scripts that matplotlib's own lacks.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "report", "svg.image_inline": True}
    with kept_filters(), matplotlib.rc_context(settings):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        draw(ax=figure)
        spell_out_ticks(figure)
        figure.savefig(image, format="svg", dpi=120, metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    text = escape(caption)
    style = f"min-width: {_LEAST_SCALE * figure.get_figwidth():.2f}in"
    shown = f'<div class="picture"><img alt="{text}" style="{style}" src="{source}"></div>'
    return f"<figure>{shown}<figcaption>{text}</figcaption></figure>"


def _cell(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    text = number_text(value, 10) if isinstance(value, float) else str(value)
    text = escape(text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}…")
    return f"<mark>{text}</mark>" if isinstance(value, Marked) else text
