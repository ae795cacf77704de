"""Progress, in terminals and notebooks."""

import warnings
from typing import Any

from .._core.run import Record

# The filters belong to all threads, so they are touched only here, and never during a solve.
with warnings.catch_warnings():
    # Without ipywidgets a notebook gets the text bar, which is no cause for alarm.
    warnings.filterwarnings("ignore", "IProgress not found")
    from tqdm.auto import tqdm


class _NoBar:
    """Stands in for a disabled tqdm, which still takes locks and starts a thread."""

    def __enter__(self) -> "_NoBar":
        return self

    def __exit__(self, *_: Any, **__: Any) -> None:
        pass

    update = set_postfix_str = __exit__


def progress_bar(shown: bool, **options: Any) -> Any:
    return tqdm(**options) if shown else _NoBar()


def summarize(record: Record) -> str:
    """Return one line on a half sweep, for a progress bar or a printout."""
    relation = "=" if record.measured else "≈"
    return (
        f"value={record.values[0]:.12g}, bond={max(record.bonds, default=1)}, "
        f"residual{relation}{record.residual:.1e}"
    )
