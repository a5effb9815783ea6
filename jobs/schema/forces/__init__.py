"""The `forces` table, with a module for the keys of each force."""

from .craft import Coefficient, Spacecraft
from .table import Forces
from .thrust import AXES, Isp

__all__ = ["AXES", "Coefficient", "Forces", "Isp", "Spacecraft"]
