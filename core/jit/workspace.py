"""Scratch memory for kernels that work in lanes."""

import numpy as np


def workspace(size: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    padded = np.zeros(size + 8)
    return padded[-padded.ctypes.data % 64 // 8 :][:size]
