"""Isometries for all sites but the last. They span the subspace in which a sweep begins."""

import math
from collections.abc import Sequence

import numpy as np

from .. import tensors as tn
from ..tensors import AnyAxis, Array, Tensor, Truncation
from ..tensors import linalg as la
from .mps import MPS, Isometries


def list_smallest_bonds(dims: list[int], k: int) -> list[int]:
    """Return the least bonds that leave room for k vectors on the last site."""
    bonds = [k]
    for d in dims[:0:-1]:
        bonds.append(math.ceil(bonds[-1] / d))
    return bonds[:0:-1]


def unite(*sets: Isometries) -> Isometries:
    """Return isometries whose span holds, at every cut, the spans of all the given ones."""
    return sets[0] if len(sets) == 1 else span_all(sets)[0]


def share_isometries(*vectors: MPS) -> list[MPS]:
    """Return the same vectors on isometries that they all share. Their blocks are last."""
    assert len({mps.mirrored for mps in vectors}) == 1
    if not vectors[0].left:
        return list(vectors)
    left, carries = span_all([mps.left for mps in vectors])
    return [x._replace(left=left, block=tn.dot_block(c, x.block)) for c, x in zip(carries, vectors)]


def span_all(
    sets: Sequence[Isometries], sites: Sequence[AnyAxis] = ()
) -> tuple[Isometries, list[Tensor]]:
    """Return the union of several sets of isometries, and for each set the map from its last bond.

    If `sites` are given, the union has their charges.
    """
    isometries, carries = Isometries(), list[Tensor]()
    for n, cores in enumerate(zip(*sets)):
        parts = [*map(tn.dot, carries, cores)] if n else cores
        columns = tn.stack_columns(parts, 2)
        if sites:
            columns = tn.sort_by_charge(columns, list_next_axes(isometries, sites))
        isometries.append(tn.find_leading_basis(columns, Truncation(la.rounding(columns))).basis)
        carries = [tn.project(isometries[-1], part) for part in parts]
    return isometries, carries


def list_next_axes(left: Isometries, sites: Sequence[AnyAxis]) -> tuple[AnyAxis, AnyAxis]:
    """Return the bond and the site that follow these isometries."""
    return tn.axes_of(left[-1])[2] if left else tn.end_bond(sites[0]), sites[len(left)]


def span_basis_states(
    digits: np.ndarray, dims: list[int], example: Array
) -> tuple[Isometries, np.ndarray]:
    """Return isometries that span the basis states with these digits, and each one's last index."""
    isometries, owners, bond = [], np.zeros(len(digits), int), 1
    for digit, d in zip(digits.T, dims):
        prefixes, owners = np.unique(owners * d + digit, return_inverse=True)
        chosen = np.arange(bond * d)[:, None] == prefixes
        isometries.append(la.like(chosen.reshape(bond, d, -1), example))
        bond = len(prefixes)
    return isometries, owners
