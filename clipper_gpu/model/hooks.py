"""What the model offers but cannot do itself. The package's `__init__` supplies it."""

from collections.abc import Callable

plot_plan: Callable[..., object]
"""Behind `Plan.plot`, which must not import the maps: they import the plan."""
