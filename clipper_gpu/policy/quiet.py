"""Read a stored policy again without repeating what was said when it was solved."""

import logging
from contextlib import AbstractContextManager

from clipper_gpu.kernels.errors import muted, silenced

for _name in ("entries", "geometry"):
    logging.getLogger(f"clipper_gpu.policy.{_name}").addFilter(lambda _: not muted.get())


def quietly() -> AbstractContextManager[None]:
    """Drop the policy's warnings and progress, in this thread alone."""
    return silenced()
