"""Optional dependencies."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import an optional module, or raise an error that names the extra which installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which is part of the extra quimb_svd[{extra}]. Run "
            f'pip install ".[{extra}]" in a clone of quimb_svd, or pip install {module}.'
        ) from error
