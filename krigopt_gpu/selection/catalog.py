"""The procedures by name."""

from dataclasses import fields
from typing import Any

from krigopt_gpu.checks import check_choice
from krigopt_gpu.selection.ocba import OCBA
from krigopt_gpu.selection.procedure import Procedure
from krigopt_gpu.selection.rules import Conf, Fixed, Relaxed, Unique
from krigopt_gpu.selection.screening import ISS, Screen
from krigopt_gpu.selection.sequential import KN, QOG, SSM
from krigopt_gpu.selection.two_stage import BNK, CSS, ETSS, KoenigLaw, Rinott

PROCEDURES: dict[str, type[Procedure]] = {
    "kn": KN,
    "ssm": SSM,
    "rinott": Rinott,
    "bnk": BNK,
    "css": CSS,
    "koenig-law": KoenigLaw,
    "qog": QOG,
    "screen": Screen,
    "etss": ETSS,
    "iss": ISS,
    "ocba": OCBA,
    "fixed": Fixed,
    "conf": Conf,
    "unique": Unique,
    "relaxed": Relaxed,
}


def as_procedure(procedure: str | Procedure, **settings: Any) -> Procedure:
    """The procedure itself, or the one of that name with those `settings` that it has."""
    if isinstance(procedure, Procedure):
        return procedure
    kind = PROCEDURES[check_choice("procedure", procedure, PROCEDURES)]
    if "first_stage" in settings:
        settings["count"] = settings["first_stage"]
    known = {field.name for field in fields(kind) if field.init}
    return kind(**{name: value for name, value in settings.items() if name in known})
