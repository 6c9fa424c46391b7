"""The state of a pickled model or result: a format number, and plain data.

Plain data are numbers, text, containers, tensors, arrays, tables and objects of public classes.
"""

from dataclasses import fields
from typing import Any

from krigopt_gpu.released.old_pickles import CONVERTERS

FORMAT = 2

Plain = dict[str, Any]
Pickled = tuple[int, Plain]


def pack(plain: Plain) -> Pickled:
    """What `__getstate__` returns."""
    return FORMAT, plain


def unpack(kind: str, state: Pickled | Plain) -> Plain:
    """The plain data in what `__setstate__` of the class `kind` is given, in today's format."""
    if isinstance(state, dict):  # release 0.1.0 pickled an object's attributes
        return CONVERTERS.get(kind, dict)(state)
    version, plain = state
    if version > FORMAT:
        raise ValueError(
            f"This {kind} was pickled in the newer format {version}; this release reads up to "
            f"{FORMAT}. Upgrade krigopt_gpu."
        )
    return plain


def fields_of(thing: Any) -> Plain:
    """A dataclass's fields by name. Unlike `dataclasses.asdict`, it copies and converts nothing."""
    return {each.name: getattr(thing, each.name) for each in fields(thing)}


def with_categories(fields: Plain) -> Plain:
    """The stored fields of a model's inputs, whose `categories` format 1 calls "levels"."""
    return {"categories" if name == "levels" else name: each for name, each in fields.items()}


class PlainAttributes:
    """Gives a format number to the pickles of a class whose attributes are all plain data."""

    def __getstate__(self) -> Pickled:
        return pack(dict(vars(self)))

    def __setstate__(self, state: Pickled | Plain) -> None:
        vars(self).update(unpack(type(self).__name__, state))
