"""The areas that the rules of an MDS policy name by id."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from clipper_gpu.kernels.errors import ClipperError, listing
from clipper_gpu.prep.layers.geojson import MDS_GEOGRAPHIES, json_layer, member
from clipper_gpu.prep.layers.layer import Layer, as_text
from clipper_gpu.prep.layers.read import cleaned, open_source
from clipper_gpu.prep.zones.bans import ZoneOptions


def places_of(feed: Any, name: str, needed: set[str], options: ZoneOptions) -> Layer:
    """The features of the needed geographies, each with its `geography_id` in lower case."""
    if options.geographies is not None:
        places = open_source(options.geographies, None)
    elif member(feed, "geographies") is not None:
        places = json_layer(feed, name)
    else:
        raise ClipperError(
            f"{name} is an MDS policy, which names its areas by id only. "
            'Add the file that draws them: geographies = "geographies.json".'
        )
    keys = _ids(places)
    if missing := sorted(needed.difference(keys)):
        raise ClipperError(
            f"{name} has rules for the geographies {listing(missing, 3)}, which {places.name} does "
            "not hold. Get the geographies that were published with this policy."
        )
    if places.format == MDS_GEOGRAPHIES and "name" in places.attributes:
        pairs = set(zip(keys, map(as_text, places.column("name")), strict=True))
        names = Counter(key for key, _ in pairs)
        if twice := sorted(key for key in needed if names[key] > 1):
            raise ClipperError(
                f"{places.name} gives the id {listing(twice, 3)} to more than one geography. "
                "Remove those that the policy does not mean."
            )
    places = replace(places, attributes={**places.attributes, "geography_id": keys})
    return cleaned(places.keep(np.array([key in needed for key in keys], bool)), options.crs)


def _ids(places: Layer) -> list[str]:
    if not len(places):
        return []
    by_id = "geography_id" not in places.attributes and "id" in places.attributes
    return [as_text(key).lower() for key in places.column("id" if by_id else "geography_id")]
