"""Columns of a few repeated words."""

import numpy as np
import pyarrow as pa


def labels(names: list[str], codes: np.ndarray) -> pa.Array:
    """The name at each code."""
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32).ravel(), pa.array(names, pa.string()))
