"""A shortcut holds only while the methods that it stands for are those it was written beside."""


def overrides(thing: object, shortcut: str, *methods: str) -> bool:
    """Whether the object or a subclass has replaced one of `methods`, but not the `shortcut`."""
    for owner in (thing, *type(thing).__mro__):
        if shortcut in (own := owner.__dict__):
            return False
        if not own.keys().isdisjoint(methods):
            return True
    return False
