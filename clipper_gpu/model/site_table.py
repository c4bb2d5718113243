"""A plan's sites as a table: the one layout behind frames, CSV files and GeoJSON."""

from typing import TYPE_CHECKING, Any

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.sequence import added_units

if TYPE_CHECKING:
    from clipper_gpu.model.plan import Plan


def site_columns(plan: "Plan") -> dict[str, list[Any]]:
    """Plain values by column. The gains, those of the locks included, add up to `plan.covered`."""
    city, count = plan.city, len(plan.sites)
    lonlat = [[None] * count] * 2 if city.lonlat is None else city.lonlat[plan.sites].T.tolist()
    return {
        "id": plan.ids.tolist(),
        "lon": lonlat[0],
        "lat": lonlat[1],
        "group": [city.groups.labels[code] for code in city.groups.codes[plan.sites]],
        "locked": [position < len(plan.scenario.locks) for position in range(count)],
        "gain": city.weight_of(added_units(city, plan.sites)).tolist(),
    }


def site_frame(plan: "Plan") -> Any:
    """The table as a GeoDataFrame."""
    import geopandas

    if plan.city.lonlat is None:
        raise ClipperError(
            "This city was made from arrays and has no coordinates. "
            "Join `plan.ids` to your own table of candidates."
        )
    columns = site_columns(plan)
    points = geopandas.points_from_xy(columns["lon"], columns["lat"])
    return geopandas.GeoDataFrame(columns, geometry=points, crs="EPSG:4326")
