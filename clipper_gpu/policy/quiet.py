"""Read a stored policy again without repeating what was said when it was solved."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from clipper_gpu.kernels.errors import muted

for _name in ("entries", "geometry"):
    logging.getLogger(f"clipper_gpu.policy.{_name}").addFilter(lambda _: not muted.get())


@contextmanager
def quietly() -> Iterator[None]:
    """Drop the policy's warnings and progress, in this thread alone."""
    token = muted.set(True)
    try:
        yield
    finally:
        muted.reset(token)
