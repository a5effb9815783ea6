"""Masked arrays in what users' code returns. This imports nothing heavy, so that a child process starts quickly."""

from typing import Any, cast

import numpy as np


def unmasked(value: Any) -> Any:
    """With NaN for what a masked array hides, which would otherwise pass for a result."""
    if isinstance(value, list | tuple):
        return [unmasked(item) for item in value]
    return (
        cast(Any, value).astype(float).filled(np.nan) if hasattr(value, "mask") and hasattr(value, "filled") else value
    )
