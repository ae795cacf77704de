"""The MPO of AᴴA, on as few channels as it needs.

That is often far fewer than the square of A's. Unitary layers cancel, and a sum of local terms
needs about twice its own. But the square has only half the digits of A's small values.
"""

import math

import numpy as np

from ..networks import CORE_ROUNDING, MPO
from ..tensors import linalg as la
from .balancing import level_channels
from .dependences import drop_right_channels, minimize_bonds
from .symmetry import label_channels

MOST_CANCELLATION = 300
"""If the terms cancel more than this, what is dropped as their rounding may matter in the square.
"""
MOST_WORK = 2e10
"""No square is formed if one of its cores would take more than so many multiplications."""


def form_square(mpo: MPO, widest: float = math.inf) -> MPO | None:
    """Return AᴴA, or None if that needs more than `widest` channels on the way, or too much work.

    It has the charges of A's columns, if there are any.
    """
    if (key := ("square", widest)) not in mpo.cache:
        mpo.cache[key] = _multiply_with_adjoint(mpo, widest)
    return mpo.cache[key]


def _multiply_with_adjoint(mpo: MPO, widest: float) -> MPO | None:
    """Multiply from left to right, and drop the dependent channels before each next site."""
    if mpo.cancellation > MOST_CANCELLATION or not (level := level_channels(mpo)):
        return None
    (given, exponent), basis, cores = level, np.ones((1, 1)), list[np.ndarray]()
    for core in given:
        a, _, j, b = core.shape
        sides = len(basis) * j * j, b * b
        if len(basis) > widest or max(sides) * math.prod(sides) > MOST_WORK:
            return None
        half = np.tensordot(basis.reshape(-1, a, a), core, 1)
        product = np.tensordot(half, core.conj(), ((1, 2), (0, 1))).transpose(0, 3, 1, 4, 2)
        product, basis = drop_right_channels(product.reshape(-1, j, j, b * b), CORE_ROUNDING)
        cores.append(product)
    cores[-1] = np.tensordot(cores[-1], basis, 1)
    cores = [
        la.like(np.ascontiguousarray(x), mpo.cores[0]) for x in minimize_bonds(cores, CORE_ROUNDING)
    ]
    square = MPO(cores, 2 * exponent)
    return label_channels(square, mpo.charges.sites) if mpo.charges else square
