"""`python -m clipper_gpu` is the `clipper` command."""

from clipper_gpu.cli.app import main

main()
