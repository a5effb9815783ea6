"""The table `b_planes`: where the samples head after each burn, and how many would hit the body if left alone."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....core.statistics.moments import Moments
from ....core.statistics.quantiles import proportion_interval
from ....results.blocks import Batch, Blocks
from ...details import Detail, table
from ...model import BPlane


def b_plane_table(cases: Blocks, planes: list[BPlane], samples: int) -> Detail:
    """For each run of so many `samples`. A case that failed after a burn counts in that burn's row."""
    columns = [[output.column for output in plane[1:]] for plane in planes]
    totals: dict[tuple[int, int], Moments] = {}
    for stretch in cases.map(functools.partial(_sums, columns, samples), [name for each in columns for name in each]):
        for key, moments in stretch:
            totals.setdefault(key, Moments(4)).merge(moments)
    rows = [_row(point, planes[k].name, moments, samples) for (point, k), moments in sorted(totals.items())]
    names = [name for name in rows[0] if name != "point" or cases.rows > samples]
    return table({name: [row[name] for row in rows] for name in names}, "b_planes")


def _sums(columns: list[list[str]], samples: int, batches: Iterator[Batch]) -> list[tuple[tuple[int, int], Moments]]:
    found = []
    for _, first, rows in batches:
        cuts = np.arange(-first % samples or samples, len(rows), samples)
        for k, names in enumerate(columns):
            t, r, radius = (rows[name].to_numpy() for name in names)
            values = np.column_stack([t, r, radius, np.hypot(t, r) < radius])
            for point, each in enumerate(np.split(values, cuts), first // samples):
                (moments := Moments(4)).add(each[np.isfinite(each).all(axis=1)])
                found.append(((point, k), moments))
    return found


def _row(point: int, name: str, moments: Moments, samples: int) -> dict[str, Any]:
    """The probability's interval allows that any sample without a prediction may hit, or may not."""
    count, (t, r, radius, share) = int(moments.count[0]), moments.mean
    hits, covariance = round(share * count) if count else 0, np.asarray(moments.covariance, float)
    row = {"point": point, "after": name, "samples": count, "b_dot_t_km": t, "b_dot_r_km": r}
    row |= {"sigma_t_km": moments.std[0], "sigma_r_km": moments.std[1]}
    with np.errstate(all="ignore"):
        row["correlation"] = covariance[0, 1] / (moments.std[0] * moments.std[1])
    row |= {"impact_radius_km": radius, "impacts": hits, "impact_probability": hits / count if count else np.nan}
    row["impact_probability.low"] = proportion_interval(hits, samples)[0]
    return row | {"impact_probability.high": proportion_interval(hits + samples - count, samples)[1]}
