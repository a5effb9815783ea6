"""Jointly normal errors of several fields, or of an orbit's state."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ....core.errors import InputError
from ....core.statistics.distributions import ROUNDING, covariance_root
from ...model import Model
from ...schema import units
from ...schema.measures import Measure
from ...schema.orbits import Orbit
from ...schema.paths import Field, find_field, measured_fields, tables_in
from ...schema.sections import check_keys, choose, inside, read_key

END_SIGMAS = np.array([-3.0, 3.0])
"""Where the ends of a dispersion are taken to lie, when a job is checked."""

_OFFSETS = {"inertial": "offset", "rtn": "offset_rtn"}


@dataclass(frozen=True)
class Correlated:
    name: str
    fields: tuple[Field, ...]
    root: np.ndarray  # the covariance is this times its transpose
    is_relative = True  # as for `Independent`

    def draw(self, uniforms: list[np.ndarray]) -> list[np.ndarray]:
        normals = special.ndtri(uniforms)
        return [
            field.value + sum(map(np.multiply, row, normals)) for field, row in zip(self.fields, self.root, strict=True)
        ]

    def ends(self) -> list[np.ndarray]:
        """For each field, the values three standard deviations from its own."""
        sigmas = np.linalg.norm(self.root, axis=1)
        return [field.value + END_SIGMAS * sigma for field, sigma in zip(self.fields, sigmas, strict=True)]


def read_correlated(name: str, raw: dict[str, Any], model: Model) -> Correlated:
    check_keys(raw, ["distribution", "fields", "axes", "covariance", "units", "sigma", "correlation"])
    with inside("distribution"):
        choose(raw.get("distribution", "normal"), {"normal": None})
    if raw.get("covariance") == "file":
        return _from_file(name, raw, model)
    fields = _fields(name, raw, model)
    spreads = [field.measure.spread for field in fields]
    if (
        ("covariance" in raw) == ("sigma" in raw)
        or ("units" in raw and "sigma" in raw)
        or raw.keys() >= {"covariance", "correlation"}
    ):
        raise InputError("needs either covariance with units, or sigma with an optional correlation. Give one pair.")
    if "sigma" in raw:
        sigma = read_key(raw, "sigma", lambda given: _each(given, [Measure(each, least=0).read for each in spreads]))
        with inside("correlation"):
            matrix = _matrix(raw["correlation"], len(fields)) if "correlation" in raw else np.eye(len(fields))
            if np.any(np.abs(np.diag(matrix) - 1.0) > ROUNDING):
                raise InputError("must have ones on its diagonal. For variances, use covariance.")
            return Correlated(name, fields, np.array(sigma)[:, None] * covariance_root(matrix))
    readers = [lambda unit, each=each: Measure(each).read(f"1 {unit}".strip()) for each in spreads]
    given = raw if "units" in raw or any(each.unit for each in spreads) else {"units": [""] * len(fields)}
    scales = np.array(read_key(given, "units", lambda listed: _each(listed, readers)))
    with inside("covariance"):
        return Correlated(name, fields, scales[:, None] * covariance_root(_matrix(raw["covariance"], len(fields))))


def _from_file(name: str, raw: dict[str, Any], model: Model) -> Correlated:
    check_keys(raw, ["distribution", "covariance"])
    orbit = dict(tables_in(model)).get(name)
    with inside("covariance"):
        if not (isinstance(orbit, Orbit) and orbit.source.covariance):
            raise InputError(
                f"needs model.{name} to be read from an OPM, OMM or OEM that has one at its epoch. Name such a file."
            )
        return Correlated(
            name, _fields(name, {"axes": "rtn"}, model), covariance_root(np.reshape(orbit.source.covariance, (6, 6)))
        )


def _fields(name: str, raw: dict[str, Any], model: Model) -> tuple[Field, ...]:
    parts = [field for path, field in measured_fields(model).items() if re.fullmatch(rf"{re.escape(name)}\.\d+", path)]
    if parts and not raw.keys() & {"fields", "axes"}:
        return tuple(parts)
    if "fields" not in raw:
        if f"{name}.offset.0" not in measured_fields(model):
            raise InputError("is no orbit or vector of the model. Name one, or list the correlated fields in `fields`.")
        offset = read_key(raw, "axes", lambda given: choose(given, _OFFSETS))
        return tuple(find_field(model, f"{name}.{offset}.{k}") for k in range(6))
    with inside("fields"):
        if "axes" in raw or not isinstance(raw["fields"], list) or not raw["fields"]:
            raise InputError("must be a list of the model's fields, and goes without axes.")
        fields = []
        for path in map(str, raw["fields"]):
            with inside(path):
                fields.append(find_field(model, path))
                if fields[-1].value is None or fields[-1].measure.dimension == units.COUNT:
                    raise InputError("has no value to disperse. Name a quantity that the model sets.")
    return tuple(fields)


def _each(raw: Any, readers: list[Any]) -> list[Any]:
    if not isinstance(raw, list) or len(raw) != len(readers):
        raise InputError(f"must be a list of {len(readers)}, one for each field.")
    return [read_key({str(k): item}, str(k), reader) for k, (item, reader) in enumerate(zip(raw, readers, strict=True))]


def _matrix(raw: Any, size: int) -> np.ndarray:
    """Whole, or its lower triangle row by row: as lists, or as one list."""
    if isinstance(raw, list) and size > 1:
        is_nested = [len(row) if isinstance(row, list) else 0 for row in raw] == list(range(1, size + 1))
        flat = [each for row in raw for each in row] if is_nested else raw
        if is_nested or (raw and not isinstance(raw[0], list)):
            lower = np.zeros((size, size))
            if len(flat) != size * (size + 1) // 2:
                raise InputError(
                    f"must be {size} lists, or the {size * (size + 1) // 2} numbers of the lower triangle."
                )
            lower[np.tril_indices(size)] = _each(flat, [units.NUMBER.read] * len(flat))
            return lower + np.tril(lower, -1).T
    return np.array(_each(raw, [lambda row: _each(row, [units.NUMBER.read] * size)] * size))
