"""What a new site rules out. The compiled methods read `Constraints` through these steps."""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int32s, Int64s
from clipper_gpu.kernels.constraints import Constraints, Rivals
from clipper_gpu.kernels.cpu.jit import step
from clipper_gpu.kernels.cpu.spatial.dijkstra import Search, new_search
from clipper_gpu.kernels.cpu.spatial.kept_walks import list_within


class Validity(NamedTuple):
    """Invariant: `valid` marks the candidates that could be added without breaking a rule."""

    valid: Bools
    room: Int64s
    """Per accounting group, the sites that its limit still admits."""
    closed: Int32s
    """The last step lists here the candidates that it made invalid."""
    search: Search


def new_validity(rules: Constraints) -> Validity:
    """The state before `close_full_groups`, and before any site is placed."""
    search = new_search(rules.rivals.walks.streets)
    return Validity(rules.allowed.copy(), rules.at_most.limits.copy(), rivals_buffer(rules), search)


def rivals_buffer(rules: Constraints) -> Int32s:
    """Room for all that one step can list."""
    return np.empty(len(rules.allowed) + len(rules.rivals.classes.indices) + 2, np.int32)


@step
def list_rivals(rivals: Rivals, row: int, found: Int32s, search: Search) -> int:
    """List a candidate and all that a site there rules out, some twice. Return their number.

    `search` is this thread's own `new_search(rivals.walks.streets)`.
    """
    found[0], count = row, 1
    if rivals.walks.limit >= 0:
        for item in range(list_within(rivals.walks, search, np.int64(row))):
            found[np.uint64(count)] = search.reached[np.uint64(item)]
            count += 1
    elif rivals.spacing:
        pairs, lengths = rivals.near
        for entry in range(pairs.indptr[row], pairs.indptr[row + 1]):
            found[np.uint64(count)] = pairs.indices[np.uint64(entry)]
            count += lengths[np.uint64(entry)] < rivals.spacing
    for entry in range(rivals.classes_of.indptr[row], rivals.classes_of.indptr[row + 1]):
        which = rivals.classes_of.indices[entry]
        for member in range(rivals.classes.indptr[which], rivals.classes.indptr[which + 1]):
            found[count] = rivals.classes.indices[member]
            count += 1
    return count


@step
def place(rules: Constraints, validity: Validity, row: int) -> int:
    """Make a candidate a site, and return how many that closes. None of them opens again."""
    count = 0
    for item in range(list_rivals(rules.rivals, row, validity.closed, validity.search)):
        count = _close(validity, validity.closed[np.uint64(item)], count)
    account = rules.at_most.accounts[row]
    validity.room[account] -= 1
    if validity.room[account] == 0:
        count = _close_group(rules.at_most.members, validity, account, count)
    return count


@step
def close_full_groups(rules: Constraints, validity: Validity) -> int:
    """Close the groups whose limit is 0, and return how many candidates that closes."""
    count = 0
    for account in range(len(validity.room)):
        if validity.room[account] == 0:
            count = _close_group(rules.at_most.members, validity, account, count)
    return count


@step
def _close_group(members: Csr, validity: Validity, account: int, count: int) -> int:
    for member in range(members.indptr[account], members.indptr[account + 1]):
        count = _close(validity, members.indices[np.uint64(member)], count)
    return count


@step
def _close(validity: Validity, row: int, count: int) -> int:
    """Append a candidate to the `count` closed ones if it was valid, with no branch."""
    was_valid = validity.valid[np.uint32(row)]
    validity.valid[np.uint32(row)] = False
    validity.closed[np.uint64(count)] = row
    return int(count + was_valid)
