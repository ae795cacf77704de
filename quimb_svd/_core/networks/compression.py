"""Truncating every bond of a block MPS, with the block left where it is."""

import math

from .. import tensors as tn
from ..tensors import Tensor, Truncation
from .mps import MPS, Isometries


def compress(mps: MPS, rule: Truncation) -> MPS:
    """Truncate every bond by `rule`, but keep room for all the vectors."""
    mps = _compress_left(mps, rule)
    return _compress_left(mps.mirror(), rule).mirror() if mps.right else mps


def _compress_left(mps: MPS, rule: Truncation) -> MPS:
    """Truncate the bonds to the left of the block, from the block outwards."""
    if not mps.left:
        return mps
    k, _, d, r = mps.block.shape
    centre, min_bond, cores = tn.unfold(mps.block, 1), math.ceil(k / (d * r)), list[Tensor]()
    for isometry in mps.left[::-1]:
        basis, weight = tn.truncate(centre, rule, min(min_bond, len(centre)))
        if cores:
            cores[-1] = tn.project(basis, cores[-1])
        else:
            block = tn.project_block(basis, mps.block)
        cores.append(tn.dot(isometry, basis))
        centre = tn.unfold(tn.dot(cores[-1], weight)[None], 1)
        min_bond = math.ceil(len(weight) / isometry.shape[1])
    left, carry = canonicalize(cores[::-1])
    return MPS(left, tn.dot_block(carry, block), mps.right, mps.mirrored)


def canonicalize(cores: list[Tensor]) -> tuple[Isometries, Tensor]:
    """Left-orthogonalize cores.

    Return the isometries, and the factor left over on their last bond.
    """
    isometries, carry = Isometries(), None
    for core in cores:
        isometry, carry = tn.qr(core if carry is None else tn.dot(carry, core))
        isometries.append(isometry)
    return isometries, carry
