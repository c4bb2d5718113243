"""Which version writes an archive's members, and which makes them again for `verify`."""

from clipper_gpu.archive.members_v1 import Decision, MembersV1
from clipper_gpu.archive.members_v2 import MembersV2
from clipper_gpu.storage.run_files import OWN_CITY

WRITERS = {1: MembersV1(), 2: MembersV2()}
"""One for each version of `formats.ARCHIVE`."""
LOCATIONS = {"city": [OWN_CITY]}


def writer_for(decision: Decision) -> MembersV1:
    """The lowest version that holds a decision."""
    return WRITERS[max(version for version, each in WRITERS.items() if each.needed(decision))]
