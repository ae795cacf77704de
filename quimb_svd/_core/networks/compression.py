"""Truncating every bond of a block tensor train, with the block left where it is.

quimb's ``compress`` takes two to three times as long at bonds of 16 to 96, and can leave the block
too little room for its k vectors.
"""

import numpy as np

from ..arrays import Array, Truncation, blockwise_orthonormal, leading
from ..arrays import linalg as la
from .block_tt import BlockTT, ceil_div, unfold
from .frames import Frames


def compressed(train: BlockTT, rule: Truncation) -> BlockTT:
    train = _compressed_left(train, rule)
    return _compressed_left(train.mirror(), rule).mirror() if train.right else train


def _compressed_left(train: BlockTT, rule: Truncation) -> BlockTT:
    if not train.left:
        return train
    k, l, d, r = train.block.shape
    centre, floor = unfold(train.block, l), ceil_div(k, d * r)
    cores = [la.permute(train.block, 1, 0, 2, 3)]
    for frame in train.left[::-1]:
        basis = leading(centre, rule, min(floor, len(centre))).basis
        cores[-1] = la.dag(basis) @ cores[-1].reshape(len(basis), -1)
        cores.append(frame.reshape(-1, len(basis)) @ basis)
        weight = la.dag(basis) @ centre
        if rule.blocks:  # the rows are orthogonal already
            weight = np.diag(la.row_norms(weight))
        elif weight.shape[1] > 2 * len(weight):
            weight = la.triangular(weight.T).T
        centre = (cores[-1] @ weight).reshape(len(frame), -1)
        floor = ceil_div(len(weight), frame.shape[1])
    left, carry = isometries(cores[:0:-1], train.dims, rule.blocks)
    block = (carry @ cores[0]).reshape(-1, k, d, r)
    return BlockTT(left, la.permute(block, 1, 0, 2, 3), train.right)


def isometries(cores: list[Array], dims: list[int], blocks: bool = False) -> tuple[Frames, Array]:
    """Left-orthogonalize cores: the frames, and the factor left over on their last bond."""
    frames, carry = [], la.eye(1, cores[0])
    for core, d in zip(cores, dims):
        matrix = (carry @ core.reshape(carry.shape[1], -1)).reshape(len(carry) * d, -1)
        basis = blockwise_orthonormal(matrix) if blocks else la.orthonormal(matrix)
        frames.append(basis.reshape(len(carry), d, -1))
        carry = la.dag(basis) @ matrix
    return frames, carry
