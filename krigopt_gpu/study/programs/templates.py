"""Placeholders in a program's arguments and input files: `{name}` and `{name:.3f}`.

An inactive variable has no value. `{name|text}` then gives the text, and `{name}` gives nothing.
"""

import difflib
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from krigopt_gpu.checks import nearest

# Other braces, such as JSON's, are no placeholders. `{{name}}` stands for the text `{name}`.
_BRACES = re.compile(r"\{\{([^{}\n]+)\}\}|\{([^{}\n:]+)(?::([^{}\s\"']*))?\}")
# What cannot be another language's braces, such as `${HOME}` or `\begin{table}`.
_NAME = re.compile(r"(?<![$\w{])\{([^\W\d]\w*)(?::[<>^+#\d.,_]*[a-zA-Z%]?)?\}")
_ALMOST = re.compile(r"\$?\{{1,3}([^{}\n:!\"']{1,80})(?:[:!][^{}\n]{0,12})?\}{1,3}")

INACTIVE = object()
ABSENT, PRESENT = "\0", "\1"


def placeholders(text: str) -> set[str]:
    """The names that a text asks for."""
    names = {match[2] for match in _BRACES.finditer(text) if match[2]}
    return names | {name.partition("|")[0] for name in names}


def fill(text: str, values: Mapping[str, Any]) -> str:
    """The text with the values in it. They are not searched for placeholders in turn."""

    def replacement(match: re.Match[str]) -> str:
        escaped, name, spec = match.groups("")
        if escaped and _NAME.fullmatch(f"{{{escaped}}}"):
            return f"{{{escaped}}}"
        fallback = ""
        if name not in values and not spec:
            name, _, fallback = name.partition("|")
        if name not in values:
            return match[0]
        # A bar may also begin a format, to pad with it, or be part of a date's.
        if (bar := spec.find("|", 1)) > 0 and not hasattr(values[name], "strftime"):
            spec, fallback = spec[:bar], spec[bar + 1 :]
        if values[name] is INACTIVE:
            return fallback
        try:
            return format(values[name], spec)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{match[0]} cannot format {values[name]!r}: {error}.") from None

    return _BRACES.sub(replacement, text)


def outline(text: str, values: Mapping[str, Any]) -> str:
    """The text with each character of a placeholder as `PRESENT`, or `ABSENT` if it gives none."""

    def covered(match: re.Match[str]) -> str:
        if placeholders(match[0]).isdisjoint(values):
            return match[0]
        is_absent = values.get(match[2]) is INACTIVE and "|" not in match[0]
        return (ABSENT if is_absent else PRESENT) * len(match[0])

    return _BRACES.sub(covered, text)


def check_placeholders(texts: list[str], values: Mapping[str, Any], varied: list[str]) -> None:
    """Refuse what is surely a slip, and warn of any of the `varied` variables that no text uses."""
    used = set().union(*map(placeholders, texts))
    unused = [name for name in varied if name not in used]
    for text in texts:
        for name in sorted(set(_NAME.findall(text)) - set(values)):
            raise ValueError(
                f"The command uses {{{name}}}, which is none of {list(values)}."
                f"{nearest(name, values)} For the text itself, write {{{{{name}}}}}."
            )
        fill(text, values)
    for written, name in _near_misses(texts, values):
        slip = f"The command has {written}, which is passed on as it is. Did you mean {{{name}}}?"
        if name in unused:
            raise ValueError(f"The variable {name!r} never reaches the program. {slip}")
        if name not in used or not written.startswith(("{{", "$")):
            warnings.warn(slip, stacklevel=2)
    if unused:
        warnings.warn(
            f"The program is never given {', '.join(map(repr, unused))}. Put {{{unused[0]}}} into "
            "an argument, a template or env, or take it out of the space.",
            stacklevel=2,
        )


def _near_misses(texts: list[str], values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Braces that `fill` does not replace, each with the name that it resembles."""
    names = {name.casefold(): name for name in values}
    found = dict.fromkeys(match.group(0, 1) for text in texts for match in _ALMOST.finditer(text))
    for written, inside in found:
        if placeholders(written).isdisjoint(values):
            for close in difflib.get_close_matches(inside.strip().casefold(), names, 1, 0.8):
                yield written, names[close]
