"""An orbit that a job gives by `file` or by `tle`, as the keys of its state."""

from typing import Any, NamedTuple

from ...core.errors import InputError
from ...core.frames.named import FRAMES
from .bodies import read_body
from .dates import Date, read_date
from .files import Folder, about_file, decode_ascii, decode_text, file_warnings
from .sections import Choices, inside, read_key

SOURCES = ("file", "tle")


class Source(NamedTuple):
    """What a file says beyond the state."""

    warnings: tuple[str, ...] = ()
    covariance: tuple[float, ...] = ()  # 6 by 6 in km and km/s, on the state's own RTN axes


def read_source(raw: dict[str, Any], folder: Folder) -> tuple[dict[str, Any], Source]:
    from ..formats.orbit_files.found import Request
    from ..formats.orbit_files.reader import read_orbit_file
    from ..formats.orbit_files.tle import read_tle

    keys = {key: value for key, value in raw.items() if key not in SOURCES}
    epoch = read_key(raw, "epoch", read_date) if "epoch" in raw else None
    frame = read_key(raw, "frame", Choices(FRAMES, may_guess=False)) if "frame" in raw else None
    request = Request(
        epoch, str(raw["name"]) if "name" in raw else None, raw.get("center"), frame, raw.get("mean") is True
    )
    if "tle" in raw:
        label, lines = "tle", raw["tle"].splitlines() if isinstance(raw["tle"], str) else raw["tle"]
        if "file" in raw or not isinstance(lines, list):
            raise InputError("must be a list of its two lines, and goes without file.", "tle")
        with inside("tle"):
            found = read_tle(list(map(str, lines)), request)
    else:
        file = read_key(raw, "file", folder.open)
        with inside("file"), about_file(label := file.name):
            found = read_orbit_file(_text_of(file.content), request)
    with inside("center"):
        if "center" in raw and read_body(raw["center"], folder) != read_body(found.center, folder):
            raise InputError(f"is not that of {label}, which is {read_body(found.center, folder)}. Remove it.")
    if frame not in (None, found.frame):
        raise InputError(f"is not that of {label}, which is {found.frame}. Remove it.", "frame")
    if request.mean and not found.is_mean:
        raise InputError(f"does not fit {label}, which gives the true state. Remove it.", "mean")
    state = {
        "position": [f"{each!r} km" for each in found.state[:3].tolist()],
        "velocity": [f"{each!r} km/s" for each in found.state[3:].tolist()],
    }
    keys = ({"name": found.name} if found.name else {}) | keys | state
    covariance = () if found.covariance is None else tuple(found.covariance.ravel().tolist())
    source = Source(tuple(file_warnings(label, found.notes)), covariance)
    return keys | {"center": found.center, "frame": found.frame, "epoch": Date(found.tdb, "TDB")}, source


def _text_of(content: bytes) -> str:
    try:
        return decode_text(content)
    except InputError:
        return decode_ascii(content)
