"""Maps of zones, from GeoJSON or a shapefile, and the zone in which a point lies."""

from driftline.ingest.zones._files import is_shapefile as is_shapefile
from driftline.ingest.zones._files import is_zone_map as is_zone_map
from driftline.ingest.zones._index import NO_ZONE as NO_ZONE
from driftline.ingest.zones._index import ZoneIndex as ZoneIndex
from driftline.ingest.zones._map import ZoneMap, read_zones
from driftline.ingest.zones._map import outline_of as outline_of
from driftline.ingest.zones._map import to_degrees as to_degrees

__all__ = ["ZoneMap", "read_zones"]
