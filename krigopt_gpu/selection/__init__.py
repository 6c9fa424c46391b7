"""Ranking and selection: how often to replicate each candidate, and which is the best."""

from krigopt_gpu.selection.ocba import OCBA
from krigopt_gpu.selection.procedure import Procedure
from krigopt_gpu.selection.rules import Conf, Fixed, Relaxed, Unique
from krigopt_gpu.selection.screening import ISS, Screen
from krigopt_gpu.selection.sequential import KN, QOG, SSM
from krigopt_gpu.selection.two_stage import BNK, CSS, ETSS, KoenigLaw, Rinott

__all__ = [
    "BNK",
    "CSS",
    "ETSS",
    "ISS",
    "KN",
    "OCBA",
    "QOG",
    "SSM",
    "Conf",
    "Fixed",
    "KoenigLaw",
    "Procedure",
    "Relaxed",
    "Rinott",
    "Screen",
    "Unique",
]
