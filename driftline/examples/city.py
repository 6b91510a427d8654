"""A generated city, and four generated weeks of its trips. `driftline demo` runs them."""

from pathlib import Path
from typing import Any

from driftline.examples.ingest_trips import generate_trips
from driftline.examples.network_flow import write_zones, zone_centres

ZONES = 20


def example(folder: Path) -> dict[str, Any]:
    trips = folder / "generated_trips.parquet"
    zones = write_zones(folder / "generated_zones.geojson", ZONES)
    generated = generate_trips(days=28, zones=ZONES, trips_per_day=3000, places=zone_centres(zones))
    generated.to_parquet(trips, index=False)
    return {"trips": [str(trips)], "zones": str(zones), "interval": "30min"}


def example_with_traffic(folder: Path) -> dict[str, Any]:
    """The demo's parameters. Its map of zones serves as a network, so that every stage of `city` runs."""
    parameters = example(folder)
    network = parameters.pop("zones")
    return {**parameters, "network": network, "window": "week", "capacity": 600, "cap_at_demand": True}
