"""Make an instance like the frozen one from an OpenStreetMap extract.

It takes the 60,495 candidates nearest to the extract's centre, and generates demand and groups.
It has the frozen instance's counts and layout, but not its bytes, even from the same extract: the
figures that the tests pin and the coverage targets do not hold for it.
"""

import tempfile
from pathlib import Path

import numpy as np

import clipper_gpu as cg
from bench.harness.options import Arguments, parser_for
from bench.instances.generated import LIKE_FROZEN, build
from bench.instances.heidelberg import Subject, arrays_of


def main(arguments: Arguments = None) -> None:
    parser = parser_for("instances.build", __doc__)
    parser.add_argument("extract", type=Path, help="an .osm.pbf or .osm file")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a new .npz file")
    asked = parser.parse_args(arguments)
    if asked.output.exists():
        raise SystemExit(f"{asked.output} exists. Name a new file, or remove it first.")
    size = LIKE_FROZEN.shrunk() if asked.small else LIKE_FROZEN
    try:
        city = build(size, asked.extract)
        arrays = arrays_of(city)
        asked.output.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=asked.output.parent) as folder:
            np.savez_compressed(Path(folder, "arrays.npz"), **arrays)
            Path(folder, "arrays.npz").replace(asked.output)
    except (cg.ClipperError, OSError) as error:
        raise SystemExit(str(error)) from None
    print(Subject(f"Streets of {asked.extract.name}, generated demand", city, size.budget, arrays))
    print(f"Wrote {asked.output}. It is like the frozen instance, and not the same bytes.")


if __name__ == "__main__":
    main()
