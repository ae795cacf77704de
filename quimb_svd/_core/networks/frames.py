"""Frames for all sites but the last: the subspace in which a sweep begins."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Noise, Truncation, leading
from ..arrays import linalg as la
from .block_tt import BlockTT, ceil_div

Frames = list[Array]


def smallest_bonds(dims: list[int], k: int) -> list[int]:
    """The bonds that leave room for k vectors on the last site."""
    bonds = [k]
    for d in dims[:0:-1]:
        bonds.append(ceil_div(bonds[-1], d))
    return bonds[:0:-1]


def random_frames(dims: list[int], k: int, noise: Noise, bond: int = 1) -> list[Array]:
    """Frames for all sites but the last, with room for k vectors."""
    frames, l = [], 1
    for d, needed in zip(dims, smallest_bonds(dims, k)):
        basis = la.orthonormal(noise(l * d, min(l * d, max(needed, bond))))
        frames.append(basis.reshape(l, d, -1))
        l = basis.shape[1]
    return frames


def first_frames(dims: list[int], k: int, example: Array) -> Frames:
    """Frames of the first basis states, with room for k vectors."""
    bonds = [1, *smallest_bonds(dims, k)]
    return [
        la.like(np.eye(l * d, r).reshape(l, d, r), example)
        for l, d, r in zip(bonds, dims, bonds[1:])
    ]


def union(*frame_sets: list[Array], blocks: bool = False) -> list[Array]:
    """Frames whose span holds, at every cut, the spans of all the given ones."""
    if len(frame_sets) == 1 or not frame_sets[0]:
        return frame_sets[0]
    return _spanning(frame_sets, blocks)[0]


def joined(*trains: BlockTT, blocks: bool = False) -> list[BlockTT]:
    """The same vectors, with their blocks last, on frames that they all share."""
    if not trains[0].left:
        return list(trains)
    frames, carries = _spanning([train.left for train in trains], blocks)
    ends = [(c @ t.block[..., 0])[..., None] for c, t in zip(carries, trains)]
    return [BlockTT(frames, block, []) for block in ends]


def _spanning(frame_sets: Sequence[Frames], blocks: bool) -> tuple[Frames, list[Array]]:
    example = frame_sets[0][0]
    rule = Truncation(30 * la.eps(example), blocks=blocks)
    frames, carries = [], [la.eye(1, example)] * len(frame_sets)
    for cores in zip(*frame_sets):
        l, d = len(carries[0]), cores[0].shape[1]
        parts = [(c @ x.reshape(len(x), -1)).reshape(l * d, -1) for c, x in zip(carries, cores)]
        basis = leading(la.concat(parts, 1), rule).basis
        frames.append(basis.reshape(l, d, -1))
        carries = [la.dag(basis) @ part for part in parts]
    return frames, carries


def has_room(frames: list[Array], dims: list[int], k: int) -> bool:
    return math.prod([dims[-1], *(frame.shape[2] for frame in frames[-1:])]) >= k


def basis_frames(digits: np.ndarray, dims: list[int], example: Array) -> tuple[Frames, np.ndarray]:
    """Frames that span the basis states with these digits, and where each is on the last bond."""
    frames, owners, bond = [], np.zeros(len(digits), int), 1
    for digit, d in zip(digits.T, dims):
        prefixes, owners = np.unique(owners * d + digit, return_inverse=True)
        frame = np.arange(bond * d)[:, None] == prefixes
        frames.append(la.like(frame.reshape(bond, d, -1), example))
        bond = len(prefixes)
    return frames, owners
