"""Keeping the lines that padded a matrix out of its spectrum."""

import math
from collections.abc import Sequence

import numpy as np

from .._core.networks import direct_sum
from .cores import with_exponent
from .given import Given

FAR = {"SM": 2, "SA": 2, "LA": -2, "LM": 0}
"""For each end of the spectrum, where the padding's value goes, in units of the norm."""
SEPARATE = 1e-7
"""The part of the norm up to which a padded line counts as uncoupled from the others."""


def move_padding(given: Given, which: str, k: int) -> tuple[Given, float | None]:
    """The operator with its padding far from the values that `which` asks for.

    The padding of a matrix that is not square stays. Its singular value is then returned too.
    """
    if given.padding is None:
        return given, None
    (m, n), cores = given.padding, with_exponent(given.cores, given.exponent)
    rows, cols = map(math.prod, zip(*given.shapes))
    if k > min(m, n):
        raise ValueError(f"k={k} is too many for a {m} × {n} matrix, before its padding. Lower k.")
    if min(rows, cols) == min(m, n):  # such lines add no singular values
        return given, None
    norm, eps = 2.0 ** given.log_norm(), float(np.finfo(cores[0].dtype).eps)
    noise = max(SEPARATE, 100 * eps) * norm + 2.0**given.log_error
    value = _sum_along(cores, m, n, 0, 0) if m < rows and n < cols else 0.0
    if which == "LM" and abs(value) <= noise:
        return given, None
    if m != n or not given.is_square:
        if abs(value) <= noise:
            raise refusal(0.0)
        return given, float(abs(value))

    sums = [_sum_along(cores, x, x, *ways) for x in (m, rows - 1) for ways in ((0, 1), (1, 0))]
    if any(abs(x - value) > noise for x in sums):
        raise ValueError(
            f"The operator was padded from {m} × {n}, and its other terms act on the padding, so "
            "its values would not be those of the matrix. Add the matrices before converting them."
        )
    change = FAR[which] * norm - value
    first, *others = _beyond([x for x, _ in given.shapes], m, cores[0].dtype)
    terms = [dict(enumerate(x)) for x in (cores, [first * first.dtype.type(change), *others])]
    return given._replace(cores=direct_sum(terms, given.shapes), exponent=0.0), None


def refusal(value: float) -> ValueError:
    return ValueError(
        f"The padding of this matrix has the singular value {value:g}, which lies among those "
        "asked for. Convert it with a pad_value far from them, or without pad=True."
    )


def _digits(index: int, dims: Sequence[int]) -> list[int]:
    digits: list[int] = []
    for d in dims[::-1]:
        index, digit = divmod(index, d)
        digits.insert(0, digit)
    return digits


def _sum_along(cores: list[np.ndarray], i: int, j: int, down: int, across: int) -> complex:
    """The entry (i, j), plus an irregular mixture of the others `down` its column or `across` its
    row, if either is 1."""
    places = (_digits(x, [core.shape[axis] for core in cores]) for x, axis in ((i, 1), (j, 2)))
    path = np.ones(1)
    for n, (core, row, col) in enumerate(zip(cores, *places)):
        x, y = (
            w * (1 - 0.1 * np.cos(n + np.arange(d)) ** 2)
            for w, d in zip((down, across), core.shape[1:3])
        )
        x[row] = y[col] = 1
        path = path @ np.einsum("aijb,i,j->ab", core, x, y)
    return path[0]


def _beyond(dims: list[int], first: int, dtype: np.dtype) -> list[np.ndarray]:
    """The cores of the projector on the indices from `first` on.

    Channel 0 says that the digits so far equal those of `first`, and channel 1 that they exceed it.
    """
    cores = []
    for d, digit in zip(dims, _digits(first, dims)):
        core, steps = np.zeros((2, d, d, 2), dtype), np.arange(d)
        core[0, :, :, 0], core[0, :, :, 1] = np.diag(steps == digit), np.diag(steps > digit)
        core[1, :, :, 1] = np.eye(d)
        cores.append(core)
    cores[0] = cores[0][:1]
    cores[-1] = cores[-1].sum(3, keepdims=True)
    return cores
