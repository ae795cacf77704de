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

from .._core.tensors import Truncation, leading, managed_threads
from .._input.checks import fraction, whole
from .._input.extras import require
from .._output.result import ConvergenceWarning
from ._convert import site_sizes
from ._cores import from_cores

SAMPLES = 6
"""Entries checked in each region."""
MOST_SWEEPS = 12


class Sample(NamedTuple):
    """Entries from regions of every scale, a row for each region."""

    places: np.ndarray
    values: np.ndarray
    areas: np.ndarray


class Formula:
    """A matrix given by its entries. A place is a pair (i, j), and the sum of each site's part."""

    def __init__(self, f: Callable, rows: list[int], cols: list[int]) -> None:
        self.f, self.shape = f, (math.prod(rows), math.prod(cols))
        self.dims = np.array([rows, cols], np.int64).T
        self.strides = np.cumprod([[1, 1], *self.dims[:0:-1]], axis=0)[::-1]
        self.parts = [np.indices(d).reshape(2, -1).T * s for d, s in zip(self.dims, self.strides)]

    def __call__(self, places: np.ndarray) -> np.ndarray:
        i, j = places.reshape(-1, 2).T.copy()
        values = np.asarray(self.f(i, j))
        if values.shape not in ((), i.shape) or values.dtype.kind not in "biufc":
            raise ValueError(f"f must return one number for each pair, not shape {values.shape}.")
        values = np.broadcast_to(values, i.shape).astype(np.result_type(values, float))
        for n in np.flatnonzero(~np.isfinite(values))[:1]:
            where = tuple(places.reshape(-1, 2)[n].tolist())
            raise ValueError(f"f{where} is {values[n]}. Make f finite at every index.")
        return values.reshape(places.shape[:-1])

    def digits(self, places: np.ndarray, site: int) -> np.ndarray:
        """Which of the site's parts each place has."""
        i, j = (places // self.strides[site] % self.dims[site]).T
        return i * self.dims[site, 1] + j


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

    The result is checked on fresh entries at every scale of distance from the corners and from
    the diagonal. No sampling can find an isolated feature elsewhere. It needs the extra
    ``cross``, for teneva.

    Parameters
    ----------
    f : callable
        ``f(i, j)`` takes two int64 arrays of indices, from 0, and returns those entries.
    row_dims, col_dims : sequence of int
        The site sizes, most significant first, such as ``[2] * 30``. Square by default.
    tol : float
        The error allowed in each region, in the Frobenius norm, relative to that region or to
        the largest entry if that is more.
    max_bond : int
        The bond at which to give up.
    seed : int or numpy.random.Generator

    Returns
    -------
    MatrixProductOperator

    Warns
    -----
    ConvergenceWarning
        If the fresh entries show an error above `tol`.

    Examples
    --------
    >>> from_function(lambda i, j: i + 10 * j, [2, 2], [2]).to_dense().round().astype(int)[3]
    array([ 3, 13])
    """
    tol, max_bond = fraction(tol, "tol", 1), whole(max_bond, "max_bond", 1)
    col_dims = row_dims if col_dims is None else col_dims
    if not np.ndim(row_dims) == np.ndim(col_dims) == 1:
        raise TypeError("row_dims and col_dims must be lists of site sizes, such as [2] * 30.")
    shape = [math.prod(whole(d, "Each site size", 1) for d in x) for x in (row_dims, col_dims)]
    if max(shape) > 2**62:
        raise ValueError("Indices beyond 2^62 do not fit in int64. Use from_cores for such sizes.")
    formula = Formula(f, *site_sizes(row_dims, col_dims, shape, False))
    rng = np.random.default_rng(seed)
    with managed_threads():
        cores = _approximation(formula, tol, max_bond, rng)
        sample = _sample(formula, rng)
        errors = _errors(formula, cores, sample)
    if not errors.max() <= tol:
        warnings.warn(
            f"The approximation misses tol={tol:g}: its relative error is {errors.max():.1e} "
            f"around entry {tuple(sample.places[errors.argmax()].tolist())}. Raise max_bond or "
            "tol, or check that f is smooth.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return from_cores([x.reshape(len(x), *d, -1) for x, d in zip(cores, formula.dims)])


def _approximation(f: Formula, tol: float, cap: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Sweep back and forth, each time trying the entries that were most wrong as pivots."""
    sample = _sample(f, rng)
    errors = abs(sample.values).ravel()
    # Entries below this floor cannot add up to as much as the largest one.
    floor = (errors.max() or 1.0) / math.sqrt(math.prod(f.shape))
    sites = list(range(len(f.dims)))
    pivots = [np.zeros((1, 2), np.int64)] * len(sites)
    hints, attempts = sample.places[:0], []
    for sweep in range(MOST_SWEEPS):
        worst = np.argsort(-errors)[: 40 * SAMPLES : 4 * SAMPLES]
        fresh = np.concatenate([worst, rng.integers(len(errors), size=40)])
        hints = np.concatenate([hints, sample.places[fresh]])
        rule = Truncation(max(tol * 0.01 * 0.5**sweep, 1e-15), cap)
        cores, pivots = _sweep(f, sites, pivots[::-1], hints, rule, floor)
        if sweep % 2:
            cores = [core.T for core in cores[::-1]]
        sites, sample = sites[::-1], _sample(f, rng)
        errors = _errors(f, cores, sample)
        attempts.append((errors.max(), cores))
        if sweep and errors.max() <= tol / 4:
            break
    return min(attempts[::-1], key=lambda attempt: attempt[0])[1]


def _sweep(
    f: Formula, sites: list[int], ahead: list, hints: np.ndarray, rule: Truncation, floor: float
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Interpolating cores, and the pivots behind each site, from the pivots `ahead` of each."""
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
        basis = leading(scaled, rule).basis
        chosen, mix = np.arange(len(rows)), np.eye(len(rows))
        if basis.shape[1] < len(rows):
            chosen, mix = maxvol(basis)
            mix[abs(mix) < 1e-15] = 0
        cores.append((sizes * mix / sizes[chosen].T).reshape(len(behind[-1]), -1, len(chosen)))
        behind.append(rows[chosen])
    return [*cores, f(behind[-1][:, None] + f.parts[sites[-1]])[..., None]], behind


def _sample(f: Formula, rng: np.random.Generator) -> Sample:
    def octaves(size: int) -> np.ndarray:
        edges = np.minimum([0, *(2**bit for bit in range((size - 1).bit_length() + 1))], size)
        return np.array([edges[:-1], edges[1:]]).T

    def draw(bounds: np.ndarray) -> np.ndarray:
        low, high = bounds.T
        drawn = rng.integers(low[:, None], high[:, None], (len(low), SAMPLES))
        drawn[:, 0] = np.where(rng.random(len(low)) < 0.5, low, high - 1)  # the longest carries
        return drawn

    (rows, cols), (down, across) = f.shape, map(octaves, f.shape)
    down, across = np.repeat(down, len(across), 0), np.tile(across, (len(down), 1))
    i, j = draw(down), draw(across)
    regions = [(x, y) for x in (i, rows - 1 - i) for y in (j, cols - 1 - j)]
    regions += [(i, (i + j) % cols), (i, (i - j) % cols)]  # bands along the diagonal
    places = np.moveaxis(np.array(regions), 1, -1).reshape(-1, 2)
    areas = np.diff(down).astype(float) * np.diff(across)
    return Sample(places, f(places).reshape(-1, SAMPLES), np.tile(areas, (len(regions), 1)))


def _errors(f: Formula, cores: list[np.ndarray], sample: Sample) -> np.ndarray:
    """For each entry, the relative error that its region would have if all were as wrong."""
    found = np.ones((len(sample.places), 1))
    for site, core in enumerate(cores):
        digits = f.digits(sample.places, site)
        grown = np.empty((len(found), core.shape[2]), np.result_type(found, core))
        for digit in np.unique(digits):
            grown[digits == digit] = found[digits == digit] @ core[:, digit]
        found = grown
    sizes = abs(sample.values).max(1, keepdims=True)
    scales = np.maximum(sizes, (sizes.max() or 1.0) / sample.areas**0.5)
    return (abs(found.reshape(-1, SAMPLES) - sample.values) / scales).ravel()
