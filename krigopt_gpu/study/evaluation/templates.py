"""Placeholders in a program's arguments and input files: `{name}` and `{name:.3f}`."""

import re
from collections.abc import Mapping
from typing import Any

# Other braces, such as JSON's, are no placeholders. `{{name}}` stands for the text `{name}`.
_BRACES = re.compile(r"\{\{([^{}\n]+)\}\}|\{([^{}\n:]+)(?::([^{}\s\"']*))?\}")
_NAME = re.compile(r"(?<![$\w{])\{([^\W\d]\w*)(?::[<>^+#\d.,_]*[a-zA-Z%]?)?\}")


def placeholders(text: str) -> set[str]:
    """The names that a text asks for."""
    return {match[2] for match in _BRACES.finditer(text) if match[2]}


def surely_placeholders(text: str) -> set[str]:
    """Those that cannot be another language's braces, such as `${HOME}` or `\\begin{table}`."""
    return set(_NAME.findall(text))


def fill(text: str, values: Mapping[str, Any]) -> str:
    """The text with the values in it. They are not searched for placeholders in turn."""

    def replacement(match: re.Match[str]) -> str:
        escaped, name, spec = match.groups("")
        if escaped and _NAME.fullmatch(f"{{{escaped}}}"):
            return f"{{{escaped}}}"
        if name not in values:
            return match[0]
        try:
            return format(values[name], spec)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{match[0]} cannot format {values[name]!r}: {error}.") from None

    return _BRACES.sub(replacement, text)
