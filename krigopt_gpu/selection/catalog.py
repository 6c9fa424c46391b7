"""The procedures by name."""

from dataclasses import fields
from pkgutil import resolve_name
from typing import Any

from krigopt_gpu.checks import check_choice
from krigopt_gpu.selection.procedure import Procedure

# For each name, a module of this folder and the class in it.
PROCEDURES = {
    "kn": "sequential:KN",
    "ssm": "sequential:SSM",
    "rinott": "two_stage:Rinott",
    "bnk": "two_stage:BNK",
    "css": "two_stage:CSS",
    "koenig-law": "two_stage:KoenigLaw",
    "qog": "sequential:QOG",
    "screen": "screening:Screen",
    "etss": "two_stage:ETSS",
    "iss": "screening:ISS",
    "ocba": "ocba:OCBA",
    "fixed": "rules:Fixed",
    "conf": "rules:Conf",
    "unique": "rules:Unique",
    "relaxed": "rules:Relaxed",
}


def as_procedure(procedure: str | Procedure, **settings: Any) -> Procedure:
    """The procedure itself, or the one of that name with those `settings` that it has."""
    if isinstance(procedure, Procedure):
        return procedure
    place = PROCEDURES[check_choice("procedure", procedure, PROCEDURES)]
    kind = resolve_name(f"{__package__}.{place}")
    if "first_stage" in settings:  # which is all that `Fixed` has, and calls its count
        settings["count"] = settings["first_stage"]
    known = {field.name for field in fields(kind) if field.init}
    return kind(**{name: value for name, value in settings.items() if name in known})
