"""Listing every numeric, date and choice field of a job, and writing it with other values as a user would."""

import copy
import typing
from typing import NamedTuple

import numpy as np

from orbitsweep.core.bodies import BODIES, Body
from orbitsweep.jobs.schema import units
from orbitsweep.jobs.schema.axes import Axis
from orbitsweep.jobs.schema.measures import Free
from orbitsweep.jobs.schema.paths import measured_fields
from orbitsweep.jobs.schema.sections import Choices, Section

MODEST = {"km": 10, "km/s": 0.001, "deg": 1, "s": 300, "d": 3, "kg": 100, "m^2": 2, "m^2/kg": 0.01, "N": 50, "": 0.01}
"""By unit: a value for a field that is zero or not set."""


class Change(NamedTuple):
    path: str
    values: list  # as a job writes them: a modest change, and then drastic ones for a limit that seldom binds
    shape: tuple  # the same for one key of two tables of a kind that set the same keys
    written: bool


def text_of(measure, value):
    """A value in core's units, as a job writes it."""
    number = float(measure.from_core(value))
    if measure.dimension == units.DATE:
        return f"MJD {number:.9f} TDB"
    if measure.dimension == units.COUNT:
        return round(number)
    return f"{number!r} {measure.dimension.unit}" if measure.dimension.unit else number


def other_numbers(measure, value):
    if measure.dimension == units.DATE:
        start = 8.6e8 if value is None else value
        tried = [start + 600.0, start + 30 * 86400.0]
    elif measure.dimension == units.COUNT:
        tried = [max(measure.least, 1) + 1 if value is None else value + 1, (value or 2) - 1, measure.least, 40]
    else:
        start = value if value and np.isfinite(value) else measure.to_core(MODEST.get(measure.dimension.unit, 1.0))
        tried = [start * factor for factor in (1.002, 0.998, 0.5, 2, 1e-2, 1e2, 1e-4, 1e4, -1)]
    return [each for each in tried if each != value and measure.allows(measure.from_core(each))]


def numeric_values(field):
    if isinstance(field.value, Free):
        low, high = field.value.low, field.value.high
        return [{"min": text_of(field.measure, 0.9 * low + 0.1 * high), "max": text_of(field.measure, high)}]
    return [text_of(field.measure, each) for each in other_numbers(field.measure, field.value)]


def choices_in(annotations):
    for each in annotations:
        if isinstance(getattr(each, "func", None), Choices):
            return list(each.func.names)
        if (
            found := [True, False]
            if each is bool
            else list(BODIES)
            if each is Body
            else choices_in(typing.get_args(each))
        ):
            return found
    return []


def tables(node, path):
    """Each table of a validated job, with its path."""
    if isinstance(node, Section):
        yield path, node
    children = node if isinstance(node, Section) else node.items() if isinstance(node, dict) else enumerate(node)
    for key, child in children:
        if isinstance(child, Section | dict | list):
            yield from tables(child, f"{path}.{key}")


def changes_of(section, name):
    """One for each field of a model or a study, whether it is written or not."""
    owners = dict(tables(section, name))

    def change(path, values):
        parent = next(
            path[:k] for k in range(len(path), 0, -1) if path[k - 1 :].startswith(".", 1) and path[:k] in owners
        )
        table, key = owners[parent], path[len(parent) + 1 :]
        shape = type(table), key, frozenset(table.model_fields_set)
        return Change(path, values, shape, key.partition(".")[0] in table.model_fields_set)

    for field in measured_fields(section).values():
        yield change(f"{name}.{field.path}", numeric_values(field))
    for path, table in owners.items():
        for key, info in type(table).model_fields.items():
            value, choices = getattr(table, key), choices_in([*info.metadata, info.annotation])
            if choices and not isinstance(value, Section | list):
                others = [each for each in choices if each != (value.name if isinstance(value, Body) else value)]
                yield change(f"{path}.{key}", others[::-1] if value is None else others)
            elif isinstance(value, Axis):
                yield change(f"{path}.{key}", [[text_of(value.measure, value.ends[0])]])


def written(job, loaded, path, value):
    """A copy of the job with this value. Lists that the job leaves to their defaults are written out first."""
    job, keys = copy.deepcopy(job), path.split(".")
    fields = {f"{top}.{k}": f for top in ("model", "study") for k, f in measured_fields(getattr(loaded, top)).items()}
    node = job
    for depth, key in enumerate(keys[:-1], 1):
        if isinstance(node, dict) and key.isdigit():
            continue  # one stop condition, written without its list
        if isinstance(node, dict) and key not in node:
            prefix = ".".join(keys[:depth])
            parts = [f for k, f in fields.items() if k.rpartition(".")[0] == prefix and k[-1].isdigit()]
            node[key] = [as_written(each) for each in parts] if keys[depth].isdigit() else {}
        node = node[int(key) if isinstance(node, list) else key]
    node[int(keys[-1]) if isinstance(node, list) else keys[-1]] = value
    return job


def as_written(field):
    if isinstance(field.value, Free):
        return {"min": text_of(field.measure, field.value.low), "max": text_of(field.measure, field.value.high)}
    return text_of(field.measure, field.value)
