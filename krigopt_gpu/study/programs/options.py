"""A program's arguments, less the options of inactive variables."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

from krigopt_gpu.study.programs.templates import ABSENT, PRESENT, fill, outline, placeholders

# These match outlines. A value may have several parts and a unit, as in `{low}:{high}ms`.
_VALUE = re.compile(rf"{ABSENT}+([,:;x/-]{ABSENT}+)*[a-zA-Z%]*")
_OPTION = re.compile(rf"--?([^\W\d]|{PRESENT})[\w.{PRESENT}-]*")
_KEY = re.compile(rf"(?![-/])[^=,;&\s{PRESENT}{ABSENT}]+=")
_JOINED = re.compile(rf"({_OPTION.pattern}[=:]?|/\w+[=:])({_KEY.pattern})?{_VALUE.pattern}")
_SETTING = re.compile(_KEY.pattern + _VALUE.pattern)


def fill_arguments(texts: list[str], values: Mapping[str, Any]) -> list[str]:
    """The filled arguments. What only serves to pass an inactive variable is left out."""
    words = [outline(text, values) for text in texts]
    gone = _options_to_drop(texts, words) | _settings_to_drop(words)
    pairs = enumerate(zip(texts, words, strict=True))
    return [fill(_shortened(text, word), values) for at, (text, word) in pairs if at not in gone]


def _shortened(line: str, outlined: str) -> str:
    """Drop the options of inactive variables within a command line, such as `sh -c` takes."""
    if ABSENT not in outlined or not re.search(r"\s", outlined):
        return line
    spans = [word.span() for word in re.finditer(r"[^\s;]+", outlined)]
    texts, words = ([each[start:end] for start, end in spans] for each in (line, outlined))
    for start, end in sorted((spans[at] for at in _options_to_drop(texts, words)), reverse=True):
        line = line[:start].rstrip(" ") + line[end:]
    return line


def _options_to_drop(texts: list[str], words: list[str]) -> set[int]:
    """The places of `--name={name}`, `-n{name}` and `--name {name}`."""
    gone = {at for at, word in enumerate(words) if _JOINED.fullmatch(word)}
    for at in (at for at, word in enumerate(words) if _OPTION.fullmatch(word)):
        count = len(list(itertools.takewhile(_VALUE.fullmatch, words[at + 1 :])))
        if not count:
            continue
        option, after = _letters(words[at]), "".join(words[at + count + 1 : at + count + 2])
        names = [_letters(name) for name in placeholders(texts[at + 1])]
        if any(name.startswith(option) for name in names):
            gone |= {at, at + 1}
        # In `--range {low} {high}`, the option is the active variable's too.
        elif not after.startswith(PRESENT):
            gone |= set(range(at, at + count + 1))
    return gone


def _settings_to_drop(words: list[str]) -> set[int]:
    """The places of `name={name}`, and of an option such as `--set` that has no other setting."""
    gone = {at for at, word in enumerate(words) if _SETTING.fullmatch(word)}
    settings = [at for at, word in enumerate(words) if _KEY.match(word)]
    runs = [at for at in settings if at - 1 not in settings]
    carried = [at for at in runs if at and _OPTION.fullmatch(words[at - 1])]
    for start in carried:
        # Where settings also stand alone, an option before one of them is a switch of its own.
        is_repeated = [words[at - 1] for at in carried].count(words[start - 1]) > 1
        run = itertools.takewhile(settings.__contains__, itertools.count(start))
        if gone.issuperset(run) and (carried == runs or is_repeated):
            gone.add(start - 1)
    return gone


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
