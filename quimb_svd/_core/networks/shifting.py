"""Shifting the block by a truncated SVD, which also adapts the bond.

::

       k                k                     k
       │                │                     │
     ──■───<──   =   ──>──S·Vᴴ──<──   →   ──>───■──
       │   │           │        │           │   │

One-site sweeps shift at once. Two-site sweeps `merge` the next frame into the block first.
"""

import math

import numpy as np

from ..arrays import EXACT, Array, Cut, Truncation, leading
from ..arrays import linalg as la
from .block_tt import BlockTT, ceil_div, unfold


def merge(train: BlockTT) -> BlockTT:
    """Absorb the frame on the right: the block becomes (k, left, site, next site, right)."""
    block, frame = train.block, train.right[0]
    merged = block.reshape(-1, len(frame)) @ frame.reshape(len(frame), -1)
    return BlockTT(train.left, merged.reshape(*block.shape[:-1], *frame.shape[1:]), train.right[1:])


def truncated_svd(train: BlockTT, rule: Truncation, weights: np.ndarray | None = None) -> Cut:
    """The leading left singular vectors of the block, as (left, site) against all else."""
    k, l, d = train.block.shape[:3]
    rows = train.rows if weights is None else train.rows * la.like(weights[:, None], train.block)
    following = train.block.shape[3:] if train.block.ndim == 5 else train.right[0].shape[1:]
    room_for_k = min(l * d, ceil_div(k, math.prod(following)))
    return leading(unfold(rows, l * d), rule, room_for_k)


def shift(train: BlockTT, basis: Array) -> BlockTT:
    """Leave `basis` behind as a frame, and carry the rest of the block to the next site."""
    k, l, d, *rest = train.block.shape
    block = (la.dag(basis) @ train.block.reshape(k, l * d, -1)).reshape(k, -1, *rest)
    shifted = BlockTT([*train.left, basis.reshape(l, d, -1)], block, train.right)
    return shifted if block.ndim == 4 else merge(shifted)


def to_end(train: BlockTT, rule: Truncation = EXACT) -> BlockTT:
    """Shift the block to the last site."""
    while train.right:
        train = shift(train, truncated_svd(train, rule).basis)
    return train
