"""Where a network says that its buses and lines are: the GeoJSON in pandapower's column `geo`."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from cosim.foundation.arrays import Floats

_STRAY_REACH = 20  # times the distance from the centre within which nine buses in ten lie
_MOST_DEGREES = 20  # numbers that span more are lengths


@dataclass(frozen=True)
class Geography:
    """The coordinates of a network's buses, and the routes of its lines."""

    places: Floats
    """[buses, 2]. NaN where neither a bus nor any joined to it has coordinates."""
    guessed: int
    """How many buses had no usable coordinates."""
    routes: dict[int, Floats]
    """[points, 2] of each line that has a usable route, by its index."""
    aspect: float
    """The length of a unit of y over that of a unit of x."""


def geography(net: Any, edges: np.ndarray) -> Geography | None:
    """None unless at least half of the buses have coordinates. `edges` pairs the positions of joined buses."""
    places = np.full((len(net.bus), 2), np.nan)
    for position, cell in enumerate(net.bus.get("geo", [])):
        points = _points(cell, "Point")
        if points is not None:
            places[position] = points[0]
    known = _believable(places)
    if 2 * known.sum() < len(places) or not np.ptp(places[known], axis=0).any():
        return None
    low = places[known].min(axis=0)
    high = places[known].max(axis=0)
    span = (high - low).max()
    routes = {}
    for index, cell in net.line.get("geo", {}).items():
        points = _points(cell, "LineString")
        if points is not None and len(points) > 1 and (points > low - span).all() and (points < high + span).all():
            routes[index] = points
    in_degrees = span < _MOST_DEGREES and (np.abs([low, high]) <= [180, 85]).all()
    aspect = 1 / np.cos(np.radians((low[1] + high[1]) / 2)) if in_degrees else 1.0
    return Geography(_filled(places, known, edges), int(np.sum(~known)), routes, float(aspect))


def _points(cell: Any, kind: str) -> Floats | None:
    """[points, 2] without any height. None for whatever is not GeoJSON of this kind."""
    try:
        shape = json.loads(cell) if isinstance(cell, str) else cell
        points = np.atleast_2d(np.array(shape["coordinates"], dtype=float))
        usable = shape["type"] == kind and points.ndim == 2 and points.shape[1] >= 2
    except ValueError, TypeError, KeyError, IndexError:
        return None
    return points[:, :2] if usable and np.isfinite(points[:, :2]).all() else None


def _believable(places: Floats) -> np.ndarray:
    """One bus at a placeholder, such as (0, 0), would shrink the rest of the map to a dot."""
    known = ~np.isnan(places[:, 0])
    if not known.any():
        return known
    distances = np.hypot(*(places - np.median(places[known], axis=0)).T)
    reach = _STRAY_REACH * np.quantile(distances[known], 0.9, method="lower")
    return known & (distances <= reach) if reach else known


def _filled(places: Floats, known: np.ndarray, edges: np.ndarray) -> Floats:
    """Each bus without coordinates goes to the mean of its neighbours."""
    joined = sparse.coo_matrix((np.ones(len(edges)), tuple(edges.T)), shape=(len(places), len(places))).tocsr()
    joined = joined + joined.T
    island = connected_components(joined)[1]
    sought = ~known & np.isin(island, island[known])
    filled = np.where(known[:, None], places, np.nan)
    if sought.any():
        laplacian = (sparse.diags(np.asarray(joined.sum(axis=1)).ravel()) - joined).tocsr()[sought]
        filled[sought] = spsolve(laplacian[:, sought].tocsc(), -laplacian[:, known] @ places[known])
    return filled
