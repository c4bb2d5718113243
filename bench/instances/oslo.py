"""East Oslo: real streets, positions of parked scooters, and one operator's zones."""

from bench.instances.chessboard import Inputs
from bench.instances.public import public_file


def oslo_inputs() -> Inputs:
    """The files in the public data."""
    streets, positions, old, new = (
        public_file(f"oslo/{name}")
        for name in (
            "oslo_east_2019.osm.pbf",
            "scooter_snapshots_2020-09-25.csv.gz",
            "tier_geofencing_zones_2021-08-25_gbfs2.2.json",
            "tier_geofencing_zones_2022-12-02_gbfs2.3.json",
        )
    )
    return Inputs("Oslo", streets, positions, (old, new))
