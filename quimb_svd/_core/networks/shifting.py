"""Shifting the block by a truncated SVD, which also adapts the bond.

::

       k                k                     k
       │                │                     │
     ──■───<──   =   ──>──S·Vᴴ──<──   →   ──>───■──
       │   │           │        │           │   │

One-site sweeps shift at once. Two-site sweeps first merge the next isometry into the block.
"""

import math

import numpy as np

from .. import tensors as tn
from ..tensors import EXACT, Cut, Tensor, Truncation
from ..tensors import linalg as la
from .mps import MPS


def merge_next(mps: MPS) -> MPS:
    """Absorb the isometry on the right: the block becomes (k, left, site, next site, right)."""
    return mps._replace(block=tn.dot(mps.block, mps.right[0]), right=mps.right[1:])


def truncate_block(mps: MPS, rule: Truncation, weights: np.ndarray | None = None) -> Cut:
    """Return the leading left singular vectors of the block, as (left, site) against all else.

    Each of the k vectors counts with its entry of `weights`. Enough columns are kept for all of
    them.
    """
    (k, l, d, *rest), block = mps.block.shape, mps.block
    if weights is not None:
        block = tn.with_rows(block, mps.rows * la.like(weights[:, None], tn.stored_entries(block)))
    following = rest if len(rest) == 2 else mps.right[0].shape[1:]
    return tn.find_leading_basis(
        tn.unfold(block, 2), rule, min(l * d, math.ceil(k / math.prod(following)))
    )


def shift(mps: MPS, isometry: Tensor) -> MPS:
    """Leave an isometry behind, and carry the rest of the block to the next site."""
    shifted = MPS(
        [*mps.left, isometry], tn.project_block(isometry, mps.block), mps.right, mps.mirrored
    )
    return shifted if shifted.block.ndim == 4 else merge_next(shifted)


def shift_to_end(mps: MPS, rule: Truncation = EXACT) -> MPS:
    """Shift the block to the last site."""
    while mps.right:
        mps = shift(mps, truncate_block(mps, rule).basis)
    return mps


def shift_to_nearest_end(mps: MPS, rule: Truncation = EXACT) -> MPS:
    """Shift the block to the last site, of the mirror image if that end of the chain is nearer."""
    mps = mps.upright
    return shift_to_end(mps.orient(len(mps.right) > len(mps.left)), rule)
