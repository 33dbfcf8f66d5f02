"""Optional dependencies, imported when first needed."""

from __future__ import annotations

import importlib
from typing import Any

_EXTRAS = {
    "contourpy": "report",
    "matplotlib": "plot",
    "nibabel": "io",
    "nmrglue": "io",
    "plotly": "report",
    "pynmrstar": "io",
    "xarray": "xarray",
}


def require(module: str, purpose: str) -> Any:
    """Import an optional module, or say which extra brings it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'{purpose} needs {package}: install the extra "spinbound[{_EXTRAS[package]}]"'
        ) from error
