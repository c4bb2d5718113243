"""`clipper why`: why there is no site at a place, or what the site there does."""

import re
from typing import Annotated

import typer

from clipper_gpu.cli.options import AsJson, MovedCity, Run
from clipper_gpu.cli.output import print_json, say
from clipper_gpu.kernels.errors import ClipperError

_NUMBER = r"\s*([+-]?\d+(?:\.\d*)?)\s*"


def command(
    run: Run,
    candidate: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="The id of a candidate or site.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="LON,LAT", help="A place, such as 24.9424,60.1703.")
    ] = None,
    within: Annotated[
        float, typer.Option(metavar="METRES", help="How far from the place to seek a candidate.")
    ] = 50,
    city: MovedCity = None,
    as_json: AsJson = False,
) -> None:
    """Say why there is no site at a place, or what the site there does."""
    from clipper_gpu.analysis.explain import explain, explain_place
    from clipper_gpu.model.rules.id_lists import rows_as_written
    from clipper_gpu.storage.run import load_run

    if (candidate is None) == (at is None):
        raise ClipperError("Say where: give either a candidate's id or --at LON,LAT.")
    place = re.fullmatch(f"{_NUMBER}[,; ]{_NUMBER}", at or "")
    if at is not None and not place:
        raise ClipperError(
            f"--at takes a longitude and a latitude, as 24.9424,60.1703, not {at!r}."
        )
    stored = load_run(run, city=city)
    if place:
        lon, lat = map(float, place.groups())
        answer = explain_place(stored.plan, lon, lat, stored.policy, within=within)
    else:
        try:
            row = int(rows_as_written(stored.city, [str(candidate)], "given")[0])
        except ClipperError as error:
            raise ClipperError(f"{error} For a place, give --at LON,LAT.") from None
        answer = explain(stored.plan, row, stored.policy)
    if as_json:
        print_json(answer.to_dict())
    else:
        say(answer.sentences[0], *(f"  {sentence}" for sentence in answer.sentences[1:]))
