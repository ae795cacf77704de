"""An MPO from a formula for its entries, by cross approximation that checks itself.

teneva chooses the pivots. Its own driver, ``teneva.cross``, is real only, takes memory in the
fourth power of the bond, and resolves small entries only to rounding of the large ones.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import quimb.tensor as qtn

from .._core.networks import MPO
from .._core.prepare import balance, estimates
from .._core.tensors import Truncation, find_leading_basis, manage_threads
from .._input.checks import check_length, check_number, check_whole
from .._input.extras import require
from .._input.marks import Marks, drop_if_rounding, write_marks
from .._output.result import ConvergenceWarning
from ._convert import choose_site_sizes
from ._cores import from_cores
from ._formula import (
    SAMPLES,
    Formula,
    check_grid,
    check_sample,
    draw_grid,
    draw_sample,
    find_worst_on_grid,
    multiply_along,
)

MOST_SWEEPS = 12


class Attempt(NamedTuple):
    """Cores shaped (left, row, column, right), with the worst error that fresh entries show."""

    cores: list[np.ndarray]
    error: float
    place: np.ndarray


def from_function(
    f: Callable[[np.ndarray, np.ndarray], Any],
    row_dims: Sequence[int],
    col_dims: Sequence[int] | None = None,
    tol: float = 1e-10,
    *,
    max_bond: int = 64,
    seed: Any = 0,
) -> qtn.MatrixProductOperator:
    """Approximate a matrix from a few of its entries, by cross approximation.

    Up to 2^22 entries, the result is checked on every one. A larger matrix is checked at 2^20
    places along its diagonal, and at every scale of distance from that and from the corners. No
    sampling can find an isolated feature elsewhere. It needs the extra ``cross``, for teneva.

    Each site has a digit of the row and one of the column. If that misses `tol`, the digits of the
    row go on sites of their own before those of the column, which suits a smooth kernel.

    Parameters
    ----------
    f : callable
        ``f(i, j)`` takes two int64 arrays of indices, from 0, and returns those entries.
    row_dims, col_dims : sequence of int
        The site sizes, most significant first, such as ``[2] * 30``. Square by default.
    tol : float
        The error allowed in each region, in the Frobenius norm, relative to that region or to
        the norm of the matrix if that is more.
    max_bond : int
        The bond at which to give up.
    seed : int or numpy.random.Generator

    Returns
    -------
    MatrixProductOperator
        Its error counts toward the `value_errors` of later results.

    Warns
    -----
    ConvergenceWarning
        If the fresh entries show an error above `tol`.

    Examples
    --------
    >>> from_function(lambda i, j: i + 10 * j, [2, 2], [2]).to_dense().round().astype(int)[3]
    array([ 3, 13])
    """
    tol, max_bond = check_number(tol, "tol", 1), check_whole(max_bond, "max_bond", 1)
    col_dims = row_dims if col_dims is None else col_dims
    if not np.ndim(row_dims) == np.ndim(col_dims) == 1:
        raise TypeError("row_dims and col_dims must be lists of site sizes, such as [2] * 30.")
    check_length(max(len(row_dims), len(col_dims)), "The matrix")
    shape = [
        math.prod(check_whole(d, "Each site size", 1) for d in x) for x in (row_dims, col_dims)
    ]
    if max(shape) > 2**62:
        raise ValueError("Indices beyond 2^62 do not fit in int64. Use from_cores for such sizes.")
    rows, cols = choose_site_sizes(row_dims, col_dims, shape, False)
    rng = np.random.default_rng(seed)
    with manage_threads():
        best = _approximate(Formula(f, rows, cols), tol, max_bond, rng)
        if not best.error <= tol:
            rows, cols = ([d for d in dims if d > 1] or [1] for dims in (rows, cols))
            apart = Formula(f, rows + [1] * len(cols), [1] * len(rows) + cols)
            other = _approximate(apart, tol, max_bond, rng, best.place)
            best = other if other.error <= tol else best
    if not best.error <= tol:
        warnings.warn(
            f"The approximation misses tol={tol:g}: its relative error is {best.error:.1e} around "
            f"entry {tuple(best.place.tolist())}. Raise max_bond or tol, or check that f is "
            "smooth.",
            ConvergenceWarning,
            stacklevel=2,
        )
    error = float(np.nan_to_num(best.error, nan=1.0, posinf=1.0))
    A = from_cores(best.cores)
    write_marks(A, Marks(error=drop_if_rounding(error, float(np.finfo(A.dtype).eps))))
    return A


def _approximate(
    f: Formula, tol: float, max_bond: int, rng: np.random.Generator, *suspects: np.ndarray
) -> Attempt:
    """Sweep back and forth, each time trying the entries that were most wrong as pivots.

    The `suspects` are places that another attempt missed. They are tried and checked too.
    """
    sample, grid = draw_sample(f, rng), draw_grid(f, rng)
    errors = abs(sample.values).ravel()
    largest = float(max(errors.max(), abs(grid.values).max())) or 1.0
    # Entries below this floor cannot add up to as much as the largest one.
    floor = largest / math.sqrt(math.prod(f.shape))
    sites = list(range(len(f.dims)))
    pivots = [np.zeros((1, 2), np.int64)] * len(sites)
    hints, attempts = np.vstack([find_worst_on_grid(grid, abs(grid.values))[1], *suspects]), []
    for sweep in range(MOST_SWEEPS):
        worst = np.argsort(-errors)[: 40 * SAMPLES : 4 * SAMPLES]
        fresh = np.concatenate([worst, rng.integers(len(errors), size=40)])
        hints = np.concatenate([hints, sample.places[fresh]])
        rule = Truncation(max(tol * 0.01 * 0.5**sweep, 1e-15), max_bond)
        cores, pivots = _sweep(f, sites, pivots[::-1], hints, rule, floor)
        if sweep % 2:
            cores = [core.T for core in cores[::-1]]
        sites, sample = sites[::-1], draw_sample(f, rng)
        errors, (error, missed) = check_sample(f, cores, sample), check_grid(f, cores, grid)
        hints = np.concatenate([hints, missed[: len(missed) * (error > largest * tol / 4)]])
        attempts.append((max(errors.max(), error / largest), cores))
        if sweep and attempts[-1][0] <= tol / 4:
            break
    cores = min(attempts[::-1], key=lambda attempt: attempt[0])[1]
    sample = draw_sample(f, rng)
    shaped = [x.reshape(len(x), *d, -1) for x, d in zip(cores, f.dims)]
    # The sweeps aim at the digits of small entries too, but only the norm shows in the values.
    norm = min(estimates.estimate_norm(MPO(*balance(shaped))).at(0)[0], sample.largest_region)
    errors, (error, missed) = check_sample(f, cores, sample, norm), check_grid(f, cores, grid)
    found = [(errors.max(), sample.places[errors.argmax()]), (error / largest, missed[0])]
    for place in suspects:
        entry = multiply_along(f, cores, range(len(cores)), place[None])
        found.append((abs(entry - f(place)).max() / largest, place))
    return Attempt(shaped, *max(found, key=lambda x: x[0]))


def _sweep(
    f: Formula, sites: list[int], ahead: list, hints: np.ndarray, rule: Truncation, floor: float
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Given the pivots `ahead` of each site, return interpolating cores and the pivots behind."""
    maxvol = require("teneva", "cross").maxvol
    cores, behind = [], [np.zeros((1, 2), np.int64)]
    for site, following, beyond in zip(sites, sites[1:], ahead[1:]):
        hints = hints - f.parts[site][f.digits(hints, site)]
        rows = (behind[-1][:, None] + f.parts[site]).reshape(-1, 2)
        cols = (beyond[:, None] + f.parts[following]).reshape(-1, 2)
        block = f(rows[:, None] + np.concatenate([cols, hints]))
        # Even out the rows and columns, so that small entries keep their digits.
        sizes = np.maximum(abs(block).max(1, keepdims=True), floor) ** 0.5
        scaled = block / sizes
        scaled /= np.maximum(abs(scaled).max(0), floor / sizes.max())
        basis = find_leading_basis(scaled, rule).basis
        chosen, mix = np.arange(len(rows)), np.eye(len(rows))
        if basis.shape[1] < len(rows):
            chosen, mix = maxvol(basis)
            mix[abs(mix) < 1e-15] = 0
        cores.append((sizes * mix / sizes[chosen].T).reshape(len(behind[-1]), -1, len(chosen)))
        behind.append(rows[chosen])
    return [*cores, f(behind[-1][:, None] + f.parts[sites[-1]])[..., None]], behind
