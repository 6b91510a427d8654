"""From features to zones: one id and one shape each, in longitude and latitude."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr

from driftline.errors import InputError
from driftline.ingest.account import Account
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.tables import name_key
from driftline.ingest.zones._files import read_features

_USUAL_IDS = ("locationid", "zoneid", "taz", "geoid", "id", "zone", "name", "objectid")
_USUAL_NAMES = ("zone", "name", "zonename")
_ID_ENDINGS = ("id", "code", "number", "numbe", "num", "nr", "no")
"""A shapefile cuts names to ten letters, hence "numbe"."""
_TWIN_AGREEMENT = 0.9
"""A property can stand in for the id if it equals the id in this share of the features."""

Properties = dict[str, list[str]]
"""For each property, its value in every feature; "" where it has none."""


@dataclass(frozen=True, eq=False)
class ZoneMap:
    """The zones of a map, in the order of their file. `read_zones` makes one.

    Attributes:
        ids: The id of each zone.
        names: A second name of each zone, or "".
        shapes: A Shapely geometry for each zone. They are in longitude and latitude, unless the file has
            other coordinates and does not say which.
        projection: The coordinate system of the file, or "" if it states none.
        account: How the file was read.

    Example:
        >>> shapes = np.array([shapely.box(0, 0, 2, 1)])
        >>> zones = ZoneMap(["7"], ["Harbour"], shapes, "", Account("zones.geojson", "a zone"))
        >>> ZoneMap.from_dataset(zones.to_dataset()).shapes[0].bounds
        (0.0, 0.0, 2.0, 1.0)
    """

    ids: list[str]
    names: list[str]
    shapes: np.ndarray
    projection: str
    account: Account

    @property
    def file(self) -> str:
        """The name of the file that the map was read from."""
        return self.account.file

    def to_dataset(self) -> xr.Dataset:
        """The map as a dataset that can be stored, with its shapes as well-known binary (WKB)."""
        return xr.Dataset(
            {
                "name": ("zone", np.array(self.names, object)),
                "shapes": (
                    "byte",
                    np.frombuffer(shapely.GeometryCollection(list(self.shapes)).wkb, np.uint8),
                ),
            },
            {"zone": np.array(self.ids, object)},
            {"projection": self.projection, "account": json.dumps(self.account.to_json())},
        )

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> "ZoneMap":
        """The map that `to_dataset` stored."""
        return cls(
            stored["zone"].values.tolist(),
            stored["name"].values.tolist(),
            shapely.get_parts(shapely.from_wkb(stored["shapes"].values.tobytes())),
            stored.attrs["projection"],
            Account.from_json(json.loads(stored.attrs["account"])),
        )


def read_zones(path: str | Path, options: ReadOptions = DETECT, zone_property: str | None = None) -> ZoneMap:
    """Read a map with a polygon a zone. Features that share an id are merged into one zone.

    Args:
        path: GeoJSON, packed or not; a `.shp` file with its `.dbf` and `.prj` beside it; or a zip of those.
        options: The encoding, where the file leaves it open.
        zone_property: The property that identifies the zones, if it is not recognised.

    Returns:
        The zones, with the account of the reading, which the caller may `record`.

    Raises:
        InputError: The file is damaged, a feature is not a polygon, or no property identifies the zones.

    Example:
        >>> from pathlib import Path
        >>> triangle = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [0, 1], [0, 0]]]}
        >>> feature = {"properties": {"id": 7, "name": "Harbour"}, "geometry": triangle}
        >>> _ = Path("zones.geojson").write_text(json.dumps({"features": [feature]}))
        >>> zones = read_zones("zones.geojson")
        >>> zones.ids, zones.names
        (['7'], ['Harbour'])
    """
    file = Path(path).name
    features = read_features(Path(path), options)
    properties = _by_property(features.properties)
    account = Account(
        file, "the shape of a zone", len(features.geometries), facts={"format": features.format}
    )
    identifier = _identifier(properties, zone_property, account)
    account.roles[identifier] = "zone"
    names = [""] * len(features.geometries)
    if name := _first_named(properties.keys() - {identifier}, _USUAL_NAMES):
        account.roles[name] = "name of the zone"
        names = properties[name]
    account.unused = [other for other in properties if other not in account.roles]

    shapes = [_shape(shape, f"{file}, feature {k}") for k, shape in enumerate(features.geometries, 1)]
    parts: dict[str, list[shapely.Geometry]] = {}
    for zone, shape in zip(
        properties[identifier], _in_degrees(shapes, features.projection, account), strict=True
    ):
        parts.setdefault(zone, []).append(shape)
    if merged := len(shapes) - len(parts):
        reading = f"{merged:,} features are merged into the zone of another"
        account.guess(reading, f"they repeat its {identifier!r}", "--zone-property")
    name_of = dict(zip(properties[identifier], names, strict=True))
    whole = [part[0] if len(part) == 1 else shapely.union_all(part) for part in parts.values()]
    return ZoneMap(
        list(parts), [name_of[zone] for zone in parts], np.array(whole), features.projection, account
    )


def outline_of(rings: np.ndarray) -> np.ndarray:
    """The x and y of the rings as one line to draw, with a row of NaN after each."""
    gap = [[np.nan, np.nan]]
    return np.vstack([part for ring in rings for part in (shapely.get_coordinates(ring), gap)])


def to_degrees(projection: str) -> Any:
    """The function from `x, y` in a coordinate system to longitude and latitude."""
    import pyproj

    return pyproj.Transformer.from_crs(projection, "OGC:CRS84", always_xy=True).transform


def _in_degrees(shapes: list[shapely.Geometry], projection: str, account: Account) -> np.ndarray:
    if not projection:
        degrees = (np.abs(shapely.total_bounds(shapes)) <= [360, 90, 360, 90]).all()
        account.facts["coordinates"] = (
            "longitude and latitude" if degrees else "of a system that is not stated"
        )
        return np.array(shapes)
    import pyproj

    try:
        system = pyproj.CRS(projection)
        moved = shapely.transform(np.array(shapes), to_degrees(projection), interleaved=False)
    except (pyproj.exceptions.ProjError, shapely.errors.ShapelyError):
        moved = None
    if moved is None or not np.isfinite(shapely.get_coordinates(moved)).all():
        raise InputError(
            f"{account.file}: its coordinate system ({projection[:50]}) is unknown or does not fit; "
            "export the map in longitude and latitude (EPSG:4326)"
        )
    account.facts["coordinates"] = (
        "longitude and latitude"
        if system.is_geographic
        else f"{system.name}, turned to longitude and latitude"
    )
    return np.asarray(shapely.make_valid(moved, method="structure"))


def _shape(geometry: Any, where: str) -> shapely.Geometry:
    try:
        shape = shapely.from_geojson(json.dumps(geometry))
        shape = shapely.make_valid(shapely.force_2d(shape), method="structure")
    except shapely.errors.ShapelyError as error:
        raise InputError(f"{where}: the geometry cannot be read ({error}); repair or remove it") from None
    if not 0 < shape.area < np.inf:
        raise InputError(f"{where} is a {shape.geom_type} with no area; each zone must be a polygon")
    return shape


def _by_property(features: list[dict[str, Any]]) -> Properties:
    def text(value: Any) -> str:
        whole = isinstance(value, float) and value.is_integer()
        return "" if value is None else str(int(value) if whole else value).strip()

    # Spellings of one name are one property. The last wins, so "ID" comes before a feature's own "id".
    keyed = [{name_key(name): text(value) for name, value in feature.items()} for feature in features]
    spelling = {name_key(name): name for feature in features for name in feature}
    properties = {name: [feature.get(key, "") for feature in keyed] for key, name in spelling.items()}
    return {name: values for name, values in properties.items() if any(values)}


def _first_named(names: Any, wanted: tuple[str, ...]) -> str | None:
    by_key = {name_key(name): name for name in names}
    return next((by_key[key] for key in wanted if key in by_key), None)


def _identifier(properties: Properties, chosen: str | None, account: Account) -> str:
    name = _first_named(properties, (name_key(chosen),) if chosen else _USUAL_IDS)
    if not name and not chosen:
        name = _sole_distinct_id(properties, account)
    if not name:
        raise InputError(
            f"{account.file}: no property {chosen or 'such as LocationID or id'} identifies the zones; "
            f"name one with --zone-property (it has: {', '.join(list(properties)[:12]) or 'none'})"
        )
    if "" in properties[name]:
        raise InputError(
            f"{account.file}: feature {properties[name].index('') + 1} has no {name}; "
            "add it, or choose with --zone-property"
        )
    return name if chosen else _twin_without_repeats(properties, name, account) or name


def _all_differ(values: list[str]) -> bool:
    return len(set(values) - {""}) == len(values)


def _sole_distinct_id(properties: Properties, account: Account) -> str | None:
    """A property such as `area_number` or `BoroCode`, if only one of the kind tells all zones apart."""
    found = [
        name
        for name, values in properties.items()
        if name_key(name).endswith(_ID_ENDINGS) and _all_differ(values)
    ]
    if len(found) != 1:
        return None
    evidence = "it is named as an id and differs in every feature"
    account.guess(f"{found[0]!r} identifies the zones", evidence, "--zone-property")
    return found[0]


def _twin_without_repeats(properties: Properties, name: str, account: Account) -> str | None:
    """A property that differs from the id only where the id repeats.

    The TLC's shapefile gives zone 57 the `LocationID` 56, and 104 and 105 that of 103.
    Its `OBJECTID` is right.
    """
    ids = properties[name]
    uses = Counter(ids)
    for other, values in properties.items():
        differing = [zone for zone, value in zip(ids, values, strict=True) if zone != value]
        nearly_equal = 0 < len(differing) <= (1 - _TWIN_AGREEMENT) * len(ids)
        if nearly_equal and _all_differ(values) and all(uses[zone] > 1 for zone in differing):
            repeated = ", ".join(list(dict.fromkeys(differing))[:5])
            account.guess(
                f"{other!r} identifies the zones",
                f"{name!r} repeats {repeated}, and equals it everywhere else",
                f"--zone-property {name}",
            )
            return other
    return None
