"""Build the instances of the paper's three sizes into cache/. It needs the public data."""

from bench.harness.options import Arguments, parse, parser_for
from bench.instances.generated import SIZES, city_of


def main(arguments: Arguments = None) -> None:
    asked = parse(parser_for("instances", __doc__), arguments)
    for name, size in SIZES.items():
        print(name, city_of(size.shrunk() if asked.small else size))


if __name__ == "__main__":
    main()
