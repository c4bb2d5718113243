"""The version of this release, where every layer can read it."""

VERSION = "0.1.0"
