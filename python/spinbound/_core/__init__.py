"""The compiled core, at the widest vector level that both this build and this CPU have.

The environment variable SPINBOUND_LEVEL (baseline, v3 or v4) chooses a narrower one.
"""

from __future__ import annotations

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING, Any

_BUILT = [
    level for level in ("baseline", "v3", "v4") if importlib.util.find_spec(f"{__name__}._{level}")
]
if not _BUILT:
    raise ImportError("spinbound's core has not been compiled: install the package with pip")
# Only a build for the machine that made it has no baseline, which any CPU may ask.
_RUNNABLE = importlib.import_module(f"{__name__}._{_BUILT[0]}").runnable_levels()
LEVELS = tuple(level for level in _BUILT if level in _RUNNABLE)
LEVEL = os.environ.get("SPINBOUND_LEVEL") or LEVELS[-1]


def load(level: str) -> Any:
    """Import the module of one level."""
    if level not in LEVELS:
        raise ImportError(
            f"SPINBOUND_LEVEL is {level!r}, but this build and CPU run only {', '.join(LEVELS)}"
        )
    return importlib.import_module(f"{__name__}._{level}")


if TYPE_CHECKING:
    from spinbound._core._baseline import Clusters as Clusters
    from spinbound._core._baseline import Increments as Increments
    from spinbound._core._baseline import Kernel as Kernel
    from spinbound._core._baseline import join as join
    from spinbound._core._baseline import max_threads as max_threads
    from spinbound._core._baseline import set_max_threads as set_max_threads
else:
    Clusters = load(LEVEL).Clusters
    Increments = load(LEVEL).Increments
    Kernel = load(LEVEL).Kernel
    join = load(LEVEL).join
    max_threads = load(LEVEL).max_threads
    set_max_threads = load(LEVEL).set_max_threads
