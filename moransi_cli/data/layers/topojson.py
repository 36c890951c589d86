"""TopoJSON's geometries as GeoJSON features. Each border is stored once, as an arc that the areas refer to."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from moransi_cli.errors import MoransiError, option

_MAX_REUSE = 32
_ALWAYS_ALLOWED_VERTICES = 1_000_000
"""A map uses each arc twice, and a panel of maps more often. Without a limit, a small file could fill the memory."""


def topology_features(topology: Any, name: str, title: str) -> Iterator[dict[str, Any]]:
    """The features of one of the topology's objects."""
    arcs = topology.get("arcs") or []
    transform = topology.get("transform")
    layer = topology["objects"][name]
    shapes = layer.get("geometries", [layer])

    n_stored = sum(len(arc) for arc in arcs)
    n_used = sum(len(arcs[index if index >= 0 else ~index]) for index in _arc_indices(shapes))
    if n_used > max(_MAX_REUSE * n_stored, _ALWAYS_ALLOWED_VERTICES):
        raise MoransiError(
            f"{title} reuses its arcs so often that {n_stored:,} vertices would become {n_used:,}, and the limit is "
            f"{_MAX_REUSE} times as many.",
            f"Keep each polygon once, and give the layer to {option('shape')}.",
        )
    if transform:  # The positions of an arc are then steps on a grid.
        arcs = [_from_grid(np.cumsum([step[:2] for step in arc], axis=0), transform) if arc else [] for arc in arcs]
    for shape in shapes:
        yield {**shape, "geometry": _geometry(shape, arcs, transform)}


def _arc_indices(item: Any) -> Iterator[int]:
    """Every reference to an arc in a geometry, or in nested lists of geometries or indices."""
    if isinstance(item, dict):
        yield from _arc_indices(item.get("geometries") or item.get("arcs") or [])
    elif isinstance(item, list):
        for member in item:
            yield from _arc_indices(member)
    else:
        yield item


def _geometry(shape: Any, arcs: list[Any], transform: Any) -> object:
    if "geometries" in shape:
        return {**shape, "geometries": [_geometry(member, arcs, transform) for member in shape["geometries"]]}
    if "arcs" in shape:
        return {**shape, "coordinates": _joined_arcs(shape["arcs"] or [], arcs)}
    if transform and shape.get("coordinates"):
        return {**shape, "coordinates": _from_grid(shape["coordinates"], transform)}
    return shape if shape.get("type") else None


def _joined_arcs(indices: list[Any], arcs: list[Any]) -> list[Any]:
    """The positions of a line, or of nested lists of lines. The index ~i means arc i, backwards."""
    if not indices or isinstance(indices[0], list):
        return [_joined_arcs(part, arcs) for part in indices]
    first, *rest = (arcs[index] if index >= 0 else arcs[~index][::-1] for index in indices)
    # Each arc starts where the one before it ends.
    return [*first, *(position for arc in rest for position in arc[1:])]


def _from_grid(positions: Any, transform: Any) -> Any:
    return (np.asarray(positions)[..., :2] * transform["scale"] + transform["translate"]).tolist()
