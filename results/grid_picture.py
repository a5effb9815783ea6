"""A grid at the resolution of a picture: its best values along its two longest axes, and a sample of its rows."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .filters import compute
from .parts import make_table
from .run import Run

PIXELS, SAMPLED = 400, 3000
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # its multiples are spread evenly, and keep step with no axis


class GridPicture(NamedTuple):
    places: dict[str, np.ndarray]  # by input: its first value in each pixel
    values: dict[str, np.ndarray]  # by output: (first axis, second axis or 1)
    sample: pa.Table  # of the cases that are ok

    def tables(self) -> dict[str, pa.Table]:
        grids = np.meshgrid(*self.places.values(), indexing="ij")
        places = {name: pa.array(each.ravel().tolist()) for name, each in zip(self.places, grids, strict=True)}
        return {"pixels": make_table(places | {k: v.ravel() for k, v in self.values.items()}), "sample": self.sample}


def pictured_axes(shape: list[int]) -> list[int]:
    return sorted(range(len(shape)), key=lambda axis: -shape[axis])[:2]


def grid_picture(
    run: Run, shape: list[int], inputs: list[str], signs: dict[str, float], labels: Sequence[str] = ()
) -> GridPicture:
    """As the run stored it, or from its cases. A sign turns an output into a cost."""
    along = {axis: inputs[axis] for axis in pictured_axes(shape)}
    sizes = [min(shape[axis], PIXELS) for axis in along]
    if run.manifest["state"] == "done" and "pixels" in run.tables:
        stored = run.arrow("pixels")
        grids = {name: np.array(stored[name]).reshape(sizes[0], -1) for name in stored.column_names}
        places = {name: grids[name][0] if k else grids[name][:, 0] for k, name in enumerate(along.values())}
        return GridPicture(places, {name: grids[name] for name in signs}, run.arrow("sample"))
    places = {name: np.empty(size, object) for name, size in zip(along.values(), sizes, strict=True)}
    values, samples = np.full((len(signs), math.prod(sizes)), np.nan), []
    reduce, columns = functools.partial(_reduced, shape, along, signs), ["case", *labels, *inputs, *signs, "status"]
    for firsts, pixels, least, sample in run.map_parts("cases", reduce, list(dict.fromkeys(columns))):
        values[:, pixels] = np.fmin(values[:, pixels], least)
        samples.append(sample)
        for place, found in zip(places.values(), firsts, strict=True):
            for pixel in (pixel for pixel in found if place[pixel] is None):
                place[pixel] = found[pixel]
    best = {name: sign * each.reshape(sizes[0], -1) for (name, sign), each in zip(signs.items(), values, strict=True)}
    return GridPicture(places, best, pa.concat_tables(samples).combine_chunks())


def _reduced(
    shape: list[int], inputs: dict[int, str], signs: dict[str, float], cases: Iterator[pa.Table]
) -> tuple[list[dict[int, Any]], np.ndarray, np.ndarray, pa.Table]:
    """Of some parts: each axis's first input in each pixel, the pixels reached, the least costs there, and a sample."""
    sizes, samples = [min(shape[axis], PIXELS) for axis in inputs], []
    places, values = [dict[int, Any]() for _ in sizes], np.full((len(signs), math.prod(sizes)), np.nan)
    sampled_up_to = np.uint64(min(2**64 * SAMPLED // math.prod(shape), 2**64 - 1))
    for batch in cases:
        numbers = batch["case"].to_numpy()
        index = np.unravel_index(numbers, shape)
        pixels = [index[axis] * size // shape[axis] for axis, size in zip(inputs, sizes, strict=True)]
        for place, pixel, name, size in zip(places, pixels, inputs.values(), sizes, strict=True):
            first = np.full(size, len(pixel))
            np.minimum.at(first, pixel, np.arange(len(pixel)))
            reached = np.flatnonzero(first < len(pixel))
            place |= dict(zip(reached.tolist(), batch[name].take(first[reached]).to_pylist(), strict=True)) | place
        flat, ok = np.asarray(np.ravel_multi_index(pixels, sizes)), compute.equal(batch["status"], "ok").to_numpy()
        for layer, (name, sign) in zip(values, signs.items(), strict=True):
            np.fmin.at(layer, flat[ok], sign * batch[name].to_numpy()[ok])
        samples.append(batch.filter(ok & (numbers.astype(np.uint64) * _GOLDEN <= sampled_up_to)))
    reached = np.flatnonzero(~np.isnan(values).all(axis=0))
    return places, reached, values[:, reached], pa.concat_tables(samples)
