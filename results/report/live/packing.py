"""Numbers and scripts as compact, inert text for a page. `unpack.js` reads them."""

import base64
import functools
import gzip
import importlib.util
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_DIGITS = 6
_LARGEST_WHOLE = 2.0**44  # so that its second differences are exact in JavaScript


class Rounded(NamedTuple):
    """A smooth array, to be kept to so many decimals. That takes about a byte a value."""

    values: np.ndarray
    decimals: int


def rounded(values: np.ndarray) -> Rounded | np.ndarray:
    """With six digits in all but the smallest tenth of the values, and four in their spread."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    decimals = _DIGITS - 1 - int(np.floor(np.log10(np.percentile(sizes, 10)))) if len(sizes) else 0
    if len(sizes) and (spread := np.ptp(values[np.isfinite(values)])) > 0:
        decimals = max(decimals, 3 - int(np.floor(np.log10(spread))))
    decimals *= not np.array_equal(sizes, np.rint(sizes))
    is_plain = 0 <= decimals <= 12 and sizes.max(initial=0.0) * 10.0**decimals < _LARGEST_WHOLE
    return Rounded(values, decimals) if is_plain else values


def as_text(data: bytes, level: int = 4) -> str:
    return base64.b64encode(gzip.compress(data, level, mtime=0)).decode()


def packed(content: Any) -> str:
    """A line of JSON, and then the bytes of its arrays, which it gives the places of."""
    blob = bytearray()

    def describe(array: np.ndarray, **keys: Any) -> dict[str, Any]:
        """The first bytes of all the numbers lie together, then the second, and so on, which compresses better."""
        place = {"$at": len(blob), "count": array.size} | keys
        blob.extend(np.ascontiguousarray(array).view(np.uint8).reshape(-1, array.itemsize).T.tobytes())
        return place

    def plain(value: Any) -> Any:
        if isinstance(value, Rounded):
            flat = value.values.ravel()
            is_known = np.isfinite(flat)
            whole = np.rint(flat[is_known] * 10.0**value.decimals).astype(np.int64)
            steps = np.diff(whole, 2, prepend=[0, 0])
            unsigned = (2 * np.abs(steps) - (steps < 0)).astype("<u8")
            known = describe(is_known.astype(np.uint8), type="u1")
            return describe(unsigned, type="steps", decimals=value.decimals, known=known)
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            kind = "f4" if value.dtype == np.float32 else "f8"
            return describe(value.astype(f"<{kind}").ravel(), type=kind)
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple | np.ndarray):
            return [plain(item) for item in value]
        value = value.item() if isinstance(value, np.generic) else value
        return None if isinstance(value, float) and not np.isfinite(value) else value

    head = json.dumps(plain(content), separators=(",", ":")).encode()
    return as_text(head + b"\n" + blob)


@functools.cache
def plotly_text() -> str:
    """plotly.js, from the Python package, which is not imported since that is slow."""
    spec = importlib.util.find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return as_text((Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes())


def own_script() -> str:
    names = ("unpack", "common", "figure", "map", "cloud", "orbit", "page")
    return "\n".join(Path(__file__).with_name(f"{name}.js").read_text("utf-8") for name in names)
