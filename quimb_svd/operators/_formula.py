"""A matrix given by a formula, and the entries on which an approximation of it is checked."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

SAMPLES = 6
"""This many entries are checked in each region."""
WHOLE = 2**22
"""A matrix with up to this many entries is checked whole."""
ALONG_DIAGONAL = 2**21
"""Of a larger one, this many entries along its diagonal are checked."""


class Sample(NamedTuple):
    """Entries from regions of every scale, a row for each region."""

    places: np.ndarray
    values: np.ndarray
    areas: np.ndarray

    @property
    def largest_region(self) -> float:
        """This is about the Frobenius norm of the heaviest region."""
        return float((abs(self.values) * self.areas**0.5).max())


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
        """Return which of the site's parts each place has."""
        i, j = (places // self.strides[site] % self.dims[site]).T
        return i * self.dims[site, 1] + j


class Grid(NamedTuple):
    """The entries at each sum of a head and a tail. The cores give them all in one product."""

    cut: int
    """The heads are parts of the sites before this one, and the tails of the others."""
    heads: np.ndarray
    tails: np.ndarray
    values: np.ndarray


def draw_sample(f: Formula, rng: np.random.Generator) -> Sample:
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


def check_sample(
    f: Formula, cores: list[np.ndarray], sample: Sample, norm: float = 0.0
) -> np.ndarray:
    """For each entry, the error that its region would have if all were as wrong.

    It is relative to the region, to the largest entry or to `norm`, whichever is most.
    """
    found = multiply_along(f, cores, range(len(cores)), sample.places)
    sizes = abs(sample.values).max(1, keepdims=True)
    scales = np.maximum(sizes, (max(sizes.max(), norm) or 1.0) / sample.areas**0.5)
    return (abs(found.reshape(-1, SAMPLES) - sample.values) / scales).ravel()


def multiply_along(
    f: Formula, cores: list[np.ndarray], sites: range, places: np.ndarray
) -> np.ndarray:
    """Return for each place the product of these cores at its digits on their `sites`."""
    found = np.ones((len(places), 1))
    for site, core in zip(sites, cores):
        digits = f.digits(places, site)
        grown = np.empty((len(found), core.shape[2]), np.result_type(found, core))
        for digit in np.unique(digits):
            grown[digits == digit] = found[digits == digit] @ core[:, digit]
        found = grown
    return found


def draw_grid(f: Formula, rng: np.random.Generator) -> Grid:
    """Return all entries of a small matrix, or else evenly spaced blocks along its diagonal."""
    choices, count = f.parts, math.prod(f.shape)
    if count > WHOLE:
        choices = [x[:: dj + 1][: min(di, dj)] for x, (di, dj) in zip(f.parts, f.dims)]
        if len(f.parts[-1]) <= 16:  # with the neighbours of each diagonal entry
            choices[-1] = f.parts[-1]
    # The fine digits that there is no room to run through are drawn at random, for each tail.
    counts = np.cumprod([float(len(x)) for x in choices[:-1]]) * len(choices[-1])
    full = len(counts) if count <= WHOLE else int((counts <= ALONG_DIAGONAL).sum())
    cut = int(
        (counts[:full] <= counts[:full].max(initial=0) ** 0.5 * len(choices[-1]) ** 0.5).sum()
    )

    def sums(parts: list[np.ndarray]) -> np.ndarray:
        origin = np.zeros((1, 2), np.int64)
        return functools.reduce(lambda x, y: (x[:, None] + y).reshape(-1, 2), parts, origin)

    heads, tails = sums(choices[:cut]), sums([*choices[cut:full], choices[-1]])
    tails = tails + sum(rng.choice(x, len(tails)) for x in choices[full:-1])
    return Grid(cut, heads, tails, f(heads[:, None] + tails))


def check_grid(f: Formula, cores: list[np.ndarray], grid: Grid) -> tuple[float, np.ndarray]:
    """Return the worst absolute error, and some places that are most wrong."""
    left = multiply_along(f, cores, range(grid.cut), grid.heads)
    backwards = [core.T for core in cores[::-1]]
    right = multiply_along(f, backwards, range(grid.cut, len(cores))[::-1], grid.tails)
    return find_worst_on_grid(grid, abs(left @ right.T - grid.values))


def find_worst_on_grid(grid: Grid, errors: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the largest error, and where it is on each of the worst few heads."""
    tails, peaks = errors.argmax(1), errors.max(1)
    heads = np.argsort(-peaks)[: 2 * SAMPLES]
    return float(peaks.max()), grid.heads[heads] + grid.tails[tails[heads]]
