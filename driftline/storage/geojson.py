"""The links of a stored network as GeoJSON lines."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from driftline.errors import InputError
from driftline.storage.export import slices_by_label

_COMPARED = {"scenario", "user_class", "selected", "change"}
"""A variable with one of these dimensions becomes one property for each of its labels."""
_MOST_COLUMNS = 200
"""A variable that would become more properties than this is left out."""
_WGS84 = 4326
"""The EPSG code of the longitudes and latitudes that GeoJSON has."""
_DECIMALS = 7
"""Of a degree, which is about a centimetre."""


def export_links(tree: xr.DataTree, group: str, folder: Path) -> list[Path]:
    """Write `GROUP.geojson`, if the group has links. Each carries the variables with one value a link.

    The coordinates are those of the network's file, converted to degrees if it names their system. A link
    gets no geometry if one of its nodes has no position.
    """
    links = tree[group].to_dataset()
    if not ("tail" in links and "head" in links and "network_map" in tree.children):
        return []
    places = tree["network_map"].to_dataset()
    points = np.column_stack([places["x"].values, places["y"].values])
    if not np.isfinite(points).any():
        raise InputError(
            f"{places.attrs['file']} gives its nodes no positions; run again with --nodes, or export CSV"
        )
    points = _in_degrees(points, places.attrs.get("crs", ""))
    ends = [places.indexes["node"].get_indexer(links[end].values) for end in ("tail", "head")]
    lines = np.stack([points[end] for end in ends], axis=1)
    along = str(links["tail"].dims[0])
    columns = {
        name: column.values
        for variable in links.data_vars.values()
        if along in variable.dims and _fits_on_a_link(variable, len(lines))
        for name, column in slices_by_label(variable, [along]).items()
    }
    table = pd.DataFrame(columns).replace([np.inf, -np.inf], np.nan)
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    features = [
        {"type": "Feature", "properties": row, "geometry": _geometry(line)}
        for row, line in zip(rows, lines, strict=True)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{group}.geojson"
    collection = {"type": "FeatureCollection", "features": features}
    path.write_text(json.dumps(collection, ensure_ascii=False, default=str), encoding="utf-8")
    return [path]


def _fits_on_a_link(variable: xr.DataArray, links: int) -> bool:
    is_compared = not _COMPARED.isdisjoint(variable.dims)
    return variable.size <= links * (_MOST_COLUMNS if is_compared else 1)


def _in_degrees(points: np.ndarray, crs: str) -> np.ndarray:
    """Longitude and latitude, if the file names its coordinate system."""
    if not crs:
        return points
    import pyproj

    try:
        to_degrees = pyproj.Transformer.from_crs(int(crs) if crs.isdecimal() else crs, _WGS84, always_xy=True)
    except pyproj.exceptions.ProjError:
        return points
    return np.column_stack(to_degrees.transform(*points.T)).round(_DECIMALS)


def _geometry(line: np.ndarray) -> dict[str, object] | None:
    return {"type": "LineString", "coordinates": line.tolist()} if np.isfinite(line).all() else None
