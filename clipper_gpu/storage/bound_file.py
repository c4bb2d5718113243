"""A run's bound, stored beside it with the certificate that proves it."""

from contextlib import suppress

from clipper_gpu.files import formats
from clipper_gpu.files.atomic import atomic_file
from clipper_gpu.files.json_text import json_bytes
from clipper_gpu.kernels.errors import AlteredError, ClipperError
from clipper_gpu.model.objective import same_problem
from clipper_gpu.model.plan import Plan
from clipper_gpu.prep.files.documents import decode, parse_json, read_bytes
from clipper_gpu.solvers.bounds.bound import Bound
from clipper_gpu.solvers.bounds.prices import PARTS, Prices
from clipper_gpu.storage.run import BOUND, Run, read_record


def save_bound(run: Run, bound: Bound) -> None:
    """Write the bound into the run's folder, unless a tighter one is there already."""
    if bound.scenario != run.plan.scenario or not same_problem(
        bound.city, run.city, bound.scenario
    ):
        raise ClipperError(
            f"This bound is for another city or policy than the run {run.folder}. "
            "Compute it from the run's own."
        )
    with suppress(AlteredError):
        if (stored := load_bound(run)) and stored.units < bound.units:
            return
    with atomic_file(run.folder / BOUND) as draft:
        # Asked once the draft stands: if the run is replaced later, the draft goes with it.
        if read_record(run.folder)[1] != run.record:
            raise ClipperError(f"{run.folder} was replaced meanwhile. Compute its bound again.")
        draft.write_bytes(bound_bytes(bound))


def load_bound(run: Run, name: str | None = None) -> Bound | None:
    """The run's bound, with its certificate checked, or None. Errors call the file `name`."""
    path = run.folder / BOUND
    return parse_bound(read_bytes(path), run.plan, name or str(path)) if path.exists() else None


def bound_bytes(bound: Bound) -> bytes:
    """The content of a bound file."""
    values = _claims(bound) | {"certificate": bound.certificate.tolist()}
    if prices := bound.prices.to_dict():
        values["prices"] = prices
    return json_bytes(formats.BOUND.lowest(values))


def parse_bound(data: bytes, plan: Plan, name: str) -> Bound:
    """Read a bound file, and check that it proves what it claims for the plan's policy."""

    def refused(cause: str) -> AlteredError:
        return AlteredError(f"{name} {cause}. Compute it again with `clipper audit --bound`.")

    try:
        stored = parse_json(decode(data, name), name)
    except ClipperError as error:
        raise refused("is not valid JSON") from error
    if not formats.BOUND.version(stored, name):
        raise refused("is not a bound file, or states no version")
    try:
        values = formats.BOUND.migrated(stored)
    except formats.NONSENSE as error:
        raise refused("is not a bound file") from error
    certificate = values.get("certificate")
    if not isinstance(certificate, list) or not set(map(type, certificate)) <= {int}:
        raise refused("holds no certificate of whole numbers")
    if values.get("city") != plan.city.checksum:
        raise refused("was computed on another city")
    try:
        prices = Prices.from_dict(values.get("prices", {}) if stored["version"] > 1 else {})
        bound = Bound(plan.city, plan.scenario, certificate, prices)  # type: ignore[arg-type]
    except ClipperError as error:
        what = "demand and the policy's rules" if "prices" in values else "demand"
        raise refused(f"holds a certificate that does not fit the city's {what}") from error
    for key, value in _claims(bound).items():
        if values.get(key) != value:
            raise refused(f"states another {key!r} than its certificate proves for this policy")
    return bound


def _claims(bound: Bound) -> dict[str, object]:
    return {
        "city": bound.city.checksum,
        "value": bound.value,
        "coverage": bound.coverage,
        "units": bound.units,
        "parts_per_unit": PARTS,
    }
