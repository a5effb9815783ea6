"""The Orbit Data Messages OPM, OMM and OEM (CCSDS 502.0-B), as KVN text or as XML."""

import re
from typing import Any

import numpy as np

from ....core import frames
from ....core.bodies import BODIES, EARTH
from ....core.conics.elements import Elements, state_from_mean_anomaly
from ....core.errors import InputError
from ....core.frames.axes import states_onto
from ....core.frames.named import INERTIAL, OF_THE_EARTH, Fixed, Frame
from ....core.sky import timescales
from ...schema.dates import read_date
from ..date_columns import dates_of
from ..sheets import PLAIN_NUMBER
from .found import SOLAR_SYSTEM_BARYCENTER, Arc, Found, Request, choose_object, refuse_another_epoch, state_at
from .tle import THEORIES, from_mean_elements, nearest_set

MARK = re.compile(r"CCSDS_O[PME]M_VERS|<(?:\w+:)?(?:opm|omm|oem|ndm)\b")
_KEYWORD = re.compile(r"^[ \t]*([A-Z][A-Z_\d]*)[ \t]*(?:=|$)(.*)", re.MULTILINE)
_FRAMES = INERTIAL | OF_THE_EARTH
_AXES = ("x", "y", "z", "x_dot", "y_dot", "z_dot")
_SAME_EPOCH = 1e-3  # seconds: a covariance's date may be written with fewer digits than its state's
_OTHER_NAMES = {"eclipj2000": "ecliptic", "icrs": "icrf", "ej2000": "icrf", "ecef": "itrf"}


def read_message(text: str, request: Request) -> Found:
    import ccsds_ndm

    _check_keywords(text)
    try:
        message: Any = ccsds_ndm.from_str(text.strip().expandtabs(1) + "\n")
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # the reader's own panics are no Exceptions
        raise InputError(f"is not a valid CCSDS message: {' '.join(str(error).split())[:300]}. Correct it.") from None
    readers = {"Opm": _from_opm, "Omm": _from_omm, "Oem": _from_oem}
    messages = [each for each in getattr(message, "messages", [message]) if type(each).__name__ in readers]
    if not messages:
        raise InputError("holds no OPM, OMM or OEM. Name one of those.")
    abouts = [(each.segments[0] if hasattr(each, "segments") else each.segment).metadata for each in messages]
    named = {
        (about.object_name, about.object_id, f"#{k}"): each
        for k, (about, each) in enumerate(zip(abouts, messages, strict=True), 1)
    }
    is_by_place = any(request.name == names[-1] for names in named)
    chosen = choose_object(named if is_by_place else _one_set_each(named, request), request.name)
    return readers[type(chosen).__name__](chosen, request)


def _one_set_each(named: dict[tuple[str, str, str], Any], request: Request) -> dict[tuple[str, str, str], Any]:
    """The messages, with only the nearest of each object's SGP4 sets."""
    groups: dict[tuple[str, ...], list[tuple[str, str, str]]] = {}
    for names, each in named.items():
        is_set = type(each).__name__ == "Omm" and each.segment.metadata.mean_element_theory.upper() in THEORIES
        groups.setdefault(names[:2] if is_set else names, []).append(names)

    def nearest(group: list[tuple[str, str, str]]) -> tuple[str, str, str]:
        if len(group) == 1:
            return group[0]
        sets = (named[names].segment for names in group)
        return group[
            nearest_set([f"{each.data.mean_elements.epoch} {_scale(each.metadata)}" for each in sets], request)
        ]

    return {names: named[names] for names in map(nearest, groups.values())}


def _check_keywords(text: str) -> None:
    """The library keeps the last of a repeated keyword, and passes over a number that it cannot read."""
    seen: set[str] = set()
    for line in _KEYWORD.finditer(text):
        key, value = line[1], line[2].partition("[")[0].strip()
        if key.startswith("CCSDS_") or key in ("META_START", "COVARIANCE_START"):
            seen.clear()
        fault = f"has {key} twice. Keep one" if key in seen else ""
        if key.lower() in _AXES and not re.fullmatch(PLAIN_NUMBER, value):
            fault = f'has {key} = "{value[:40]}", which is not a number. Write it as 4000.5 or 4.0005E3'
        if fault:
            raise InputError(f"line {text.count(chr(10), 0, line.start(1)) + 1} {fault}.")
        repeats = key.startswith(("MAN_", "COMMENT", "USER_", "META_")) or "COVARIANCE_START" in seen
        seen |= set() if repeats else {key}


def _scale(about: Any) -> str:
    if (scale := str(about.time_system).upper()) not in timescales.SCALES:
        raise InputError(
            f"has the TIME_SYSTEM {scale}, which is not one of {', '.join(timescales.SCALES)}. Convert its dates."
        )
    return scale


def _center(about: Any) -> str:
    name = re.sub(r"[\s_]+", "-", about.center_name.strip().lower()).replace("barycentre", "barycenter")
    if name in ("solar-system-barycenter", "ssb"):
        return SOLAR_SYSTEM_BARYCENTER
    if name in ("earth-barycenter", "earth-moon-barycenter", "emb"):
        return "earth-moon-barycenter"
    return f"{name}-center" if f"{name}-center" in BODIES and name != "mars" else name.removesuffix("-barycenter")


def _frame_name(written: str) -> str:
    name = re.sub(r"^(itrf|icrf|gcrf)[-\d]+$", r"\1", written.strip().lower())
    if (name := _OTHER_NAMES.get(name, name)) not in _FRAMES:
        raise InputError(
            f"is in the frame {written}, which is not known. Convert it to ICRF, EME2000, ITRF, TEME, TOD or MOD."
        )
    return name


def _axes_date(frame: Frame, about: Any, tdb: float) -> float:
    """A frame of date may be that of another date than the state's."""
    is_frozen = about.ref_frame_epoch and not isinstance(frame, Fixed) and str(about.time_system) in timescales.SCALES
    return read_date(about.ref_frame_epoch, scale=_scale(about)).tdb if is_frozen else tdb


def _to_icrf(frame: Frame, date: float, states: np.ndarray) -> np.ndarray:
    return frame.out_of(date, states + frame.carried(date, states))


def _found(about: Any, tdb: float, state: np.ndarray, covariance: Any, notes: list[str]) -> Found:
    name = _frame_name(about.ref_frame)
    inertial = _to_icrf(_FRAMES[name], date := _axes_date(_FRAMES[name], about, tdb), state)
    found = Found(
        about.object_name, _center(about), *((name, tdb, state) if date == tdb else ("icrf", tdb, inertial)), notes
    )
    try:
        found.covariance = _on_rtn(covariance, about, tdb, inertial) if covariance else None
    except InputError as error:
        notes.append(f"its covariance cannot be used, since it {error.problem.partition('. ')[0]}")
    return found


def _on_rtn(given: Any, about: Any, tdb: float, inertial: np.ndarray) -> np.ndarray:
    matrix = np.array([[getattr(given, f"c{_AXES[max(j, k)]}_{_AXES[min(j, k)]}") for k in range(6)] for j in range(6)])
    written, errors = (given.cov_ref_frame or about.ref_frame).strip().upper(), np.eye(6)
    if written in ("RTN", "RSW", "RIC", "QSW"):
        return matrix
    if written == "TNW":  # along the velocity, inwards, and along the normal
        along, normal, outward = frames.vnc_axes(inertial)
        errors = states_onto(np.array([along, -outward, normal]).T, errors)
    else:
        frame = _FRAMES[_frame_name(written)]
        errors = _to_icrf(frame, _axes_date(frame, about, tdb), errors)
    turn = states_onto(frames.rtn_axes(inertial), errors).T
    return turn @ matrix @ turn.T


def _unused(data: Any) -> list[str]:
    parts = {"spacecraft_parameters": "mass and areas", "maneuver_parameters": "manoeuvres"}
    return [
        f"its {words} are not used. Write them in the job" for key, words in parts.items() if getattr(data, key, None)
    ]


def _from_opm(message: Any, request: Request) -> Found:
    about, data = message.segment.metadata, message.segment.data
    tdb = read_date(data.state_vector.epoch, scale=_scale(about)).tdb
    state = np.array([getattr(data.state_vector, name) for name in _AXES])
    return refuse_another_epoch(_found(about, tdb, state, data.covariance_matrix, _unused(data)), request)


def _from_omm(message: Any, request: Request) -> Found:
    about, data = message.segment.metadata, message.segment.data
    elements, theory = data.mean_elements, about.mean_element_theory.upper()
    is_dated = str(about.time_system).upper() in timescales.SCALES
    if theory in THEORIES:
        keys = {name.upper(): getattr(elements, name) for name in dir(elements) if name[0] != "_"}
        keys |= {name.upper(): getattr(data.tle_parameters, name, None) for name in ("bstar", "ephemeris_type")}
        keys |= {
            "EPOCH": f"{elements.epoch} {_scale(about)}",
            "CENTER_NAME": about.center_name,
            "REF_FRAME": about.ref_frame,
        }
        found = from_mean_elements(keys, request)
        return _found(
            about,
            found.tdb,
            found.state,
            None if request.epoch else data.covariance_matrix,
            found.notes + _unused(data),
        )
    if not request.mean or not (is_dated or request.epoch):
        fix = (
            "To take them as means under J2, add mean = true"
            + f", and their date as `epoch`, since {about.time_system} is no calendar's time" * (not is_dated)
        )
        raise InputError(f"has mean elements of {theory}, and only SGP4's are known. {fix}.")
    tdb = read_date(elements.epoch, scale=_scale(about)).tdb if is_dated or not request.epoch else request.epoch.tdb
    mu = BODIES.get(_center(about), EARTH).mu
    a = elements.semi_major_axis or (mu * (timescales.DAY / (2 * np.pi * (elements.mean_motion or np.nan))) ** 2) ** (
        1 / 3
    )
    angles = np.radians(
        [elements.inclination, elements.ra_of_asc_node, elements.arg_of_pericenter, elements.mean_anomaly]
    )
    state = state_from_mean_anomaly(
        mu, Elements._make([a * (1 - elements.eccentricity), elements.eccentricity, *angles[:3], 0.0]), angles[3]
    )
    found = refuse_another_epoch(_found(about, tdb, state, data.covariance_matrix, _unused(data)), request)
    found.is_mean = True
    return found


def _from_oem(message: Any, request: Request) -> Found:
    objects: dict[tuple[str, ...], list[Any]] = {}
    for segment in message.segments:
        objects.setdefault((segment.metadata.object_name, segment.metadata.object_id), []).append(segment)
    segments, arcs = choose_object(objects, request.name), []
    for about, data in ((each.metadata, each.data) for each in segments):
        ends = (about.useable_start_time, -np.inf), (about.useable_stop_time, np.inf)
        first, last = (read_date(text, scale=_scale(about)).tdb if text else otherwise for text, otherwise in ends)
        arcs.append(
            Arc(dates_of(data.state_vector_epochs, _scale(about)), data.state_vector_numpy[:, :6], (first, last))
        )
    number, tdb, state, notes = state_at(arcs, request.epoch)
    about, matrices = segments[number].metadata, segments[number].data.covariance_matrix
    covariance = next(
        (each for each in matrices if abs(read_date(each.epoch, scale=_scale(about)).tdb - tdb) < _SAME_EPOCH), None
    )
    return _found(about, tdb, state, covariance, notes)
