"""Build the instances of the paper's three sizes into cache/."""

from bench.instances.generated import SIZES, paper_sized

if __name__ == "__main__":
    for name in SIZES:
        print(name, paper_sized(name))
