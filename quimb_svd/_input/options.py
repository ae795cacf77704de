"""The options that every entry point shares, and their checks."""

import contextvars
import difflib
import math
import numbers
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from .._core.run import Record
from .charge import check_sector
from .checks import check_choice, check_number, check_whole

METHODS = ("auto", "als", "mals", "als-eig", "mals-eig")
NO_CAP = 2**62
USUAL_CAP, SECTOR_CAP = 256, 512
"""These are the default maximum bonds. In a sector the tensors are blocks, so both cost the same.
"""
EXACT_START = contextvars.ContextVar("exact_start", default=True)
"""An internal option. Tests turn it off, so that small operators are swept as large ones are."""


@dataclass(frozen=True)
class Options:
    """The arguments of `svds`, which documents them."""

    k: int = 6
    which: str = "LM"
    tol: float | None = None
    """None stands for the default, which depends on the precision."""
    value_tol: float | None = None
    method: str = "auto"
    max_bond: int | Literal["auto"] = "auto"
    max_sweeps: int = 20
    init: str = "auto"
    local_solver: str = "auto"
    search: int = 1
    sigma: float | None = None
    sector: Any = None
    orthogonal_to: Any = None
    p0: Any = None
    seed: int = 0
    progbar: bool = False
    callback: Callable[[Record], Any] | None = None
    checkpoint: str | os.PathLike | None = None
    _exact_start: bool = field(default_factory=EXACT_START.get)
    """It is read once in the caller's thread, and so reaches the workers of a scan."""


def check_options(given: dict[str, Any], eigen: bool = False) -> Options:
    """Check the keyword arguments of a call for singular values, or for eigenvalues if `eigen`."""
    names = [x.name for x in fields(Options) if not x.name.startswith("_")]
    for name in sorted(given.keys() - names):
        close = difflib.get_close_matches(name, names, 1)
        cure = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(names)}."
        raise TypeError(f"Unknown option {name!r}. {cure}")
    raw = Options(**given)
    if raw.sigma is not None:
        if not eigen:
            raise TypeError("sigma is for eigenvalues. Use eigsh, or shift the operator yourself.")
        if not isinstance(raw.sigma, numbers.Real) or not math.isfinite(raw.sigma):
            raise ValueError(f"sigma must be a finite real number, not {raw.sigma!r}.")
        if given.get("which") not in (None, "LM"):  # "LM" is scipy's word for the nearest
            raise ValueError("sigma gives the nearest eigenvalues on both sides. Leave which out.")
        which = "SM"
    elif eigen:
        which = check_choice(
            given.get("which") or "SA", "which", ("SA", "LA"), " For magnitudes, use svds."
        )
    else:
        which = check_choice(raw.which, "which", ("LM", "SM"), " For eigenvalues, use eigsh.")
    if raw.local_solver == "arpack" and which == "SM":
        raise ValueError("ARPACK would square the condition number. Use local_solver='auto'.")
    if raw.callback is not None and not callable(raw.callback):
        raise TypeError("callback must be a function that takes one history record.")
    if not isinstance(raw.checkpoint, str | os.PathLike | None):
        raise TypeError(f"checkpoint must be a path, not {raw.checkpoint!r}.")
    tol, value_tol = check_tolerances(given.get("tol"), raw.value_tol)
    seed = raw.seed
    if seed is None or isinstance(seed, np.random.Generator):
        seed = int(np.random.default_rng(seed).integers(2**62))
    return Options(
        k=check_whole(raw.k, "k", 1),
        which=which,
        tol=tol,
        value_tol=value_tol,
        method=check_choice(raw.method, "method", METHODS[:3] if eigen else METHODS),
        max_bond=_check_max_bond(raw.max_bond),
        max_sweeps=check_whole(raw.max_sweeps, "max_sweeps", 1),
        init=check_choice(raw.init, "init", ("auto", "random")),
        local_solver=check_choice(raw.local_solver, "local_solver", ("auto", "arpack")),
        search=check_whole(raw.search, "search", 0),
        sigma=None if raw.sigma is None else float(raw.sigma),
        sector=check_sector(raw.sector),
        orthogonal_to=raw.orthogonal_to,
        p0=raw.p0,
        seed=check_whole(seed, "seed", 0),
        progbar=bool(raw.progbar),
        callback=raw.callback,
        checkpoint=raw.checkpoint,
    )


def _check_max_bond(max_bond: Any) -> int | Literal["auto"]:
    if isinstance(max_bond, str) and max_bond == "auto":
        return "auto"
    return NO_CAP if max_bond is None else check_whole(max_bond, "max_bond", 1)


def check_tolerances(tol: Any, value_tol: Any) -> tuple[float | None, float | None]:
    """Check both tolerances. A `value_tol` that stands alone replaces the test on the residual."""
    if value_tol is not None:
        value_tol = check_number(value_tol, "value_tol")
    if tol is None:
        return None if value_tol is None else math.inf, value_tol
    return check_number(tol, "tol"), value_tol


def for_values_only(options: Options) -> Options:
    """Adapt the options to a call without vectors, which tests a residual only if given `tol`."""
    return replace(options, tol=math.inf) if options.tol is None else options


class Schedule(NamedTuple):
    """A value for each half sweep from number `first` on. The last one repeats."""

    entries: tuple
    first: int = 0
    is_given: bool = True
    """It is False for the default bonds of quimb's classes, which rise as long as a run lasts."""

    @classmethod
    def of(cls, values: Any, name: str, check: Callable[[Any], Any], first: int) -> "Schedule":
        """Make a schedule from one value or several, each of which must pass `check`."""
        entries = tuple(map(check, values if isinstance(values, Iterable) else [values]))
        if not entries:
            raise ValueError(f"{name} is empty. Give a number, or one for each sweep.")
        return cls(entries, first)

    def from_sweep(self, number: int) -> tuple:
        """Return the entries for this half sweep and all later ones."""
        return self.entries[max(0, number - self.first) :] or self.entries[-1:]
