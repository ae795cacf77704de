"""Frames and trains whose bonds have definite charges."""

import math

import numpy as np

from ..arrays import EXACT, Noise, Truncation, leading_by_block, scattered
from ..arrays import linalg as la
from .block_tt import BlockTT, ceil_div, mirrored, overlaps, unfold
from .charged import Groups
from .charges import Symmetry, grouped
from .frames import Frames
from .shifting import shift, to_end

LABELS = 3
"""Codes on each bond of a random start, for each charge. With more, the first sweep drags the
particles to one end, and many more are needed to spread them again."""


def likely_codes(
    symmetry: Symmetry, total: int, site: int, codes: np.ndarray, k: int, each: int = 1
) -> tuple[Groups, dict[int, int]]:
    """The groups of a bond with these `codes` and its site, and how many states to keep of each.

    The likeliest codes get `each`. There are more or wider ones for as long as k vectors need them.
    """
    groups = grouped(symmetry.plus(codes[:, None], symmetry.codes[site]).ravel())
    left, right = symmetry.counts[site + 1], symmetry.mirror.counts[-site - 2]
    completions = {q: right.get(int(symmetry.minus(total, q)), 0) for q in groups}
    possible = (q for q in groups if completions[q])
    sizes, room = {}, 0
    for number, q in enumerate(sorted(possible, key=lambda q: -left[q] * completions[q])):
        if number < (LABELS + (each > 1)) ** len(symmetry.moduli) or room < k:
            sizes[q] = min(len(groups[q]), max(each, ceil_div(k - room, completions[q])))
            room += sizes[q] * completions[q]
    return groups, sizes


def sector_frames(symmetry: Symmetry, total: int, k: int, noise: Noise) -> Frames:
    """Random frames with room for k vectors in a sector, and an even density along the chain."""
    example, frames, codes = noise(1), [], np.zeros(1, int)
    for site, onsite in enumerate(symmetry.codes[:-1]):
        groups, sizes = likely_codes(symmetry, total, site, codes, k)
        bases = [la.orthonormal(noise(len(groups[q]), size)) for q, size in sizes.items()]
        basis = scattered([groups[q] for q in sizes], bases, len(codes) * len(onsite))
        frames.append(la.like(basis.reshape(len(codes), len(onsite), -1), example))
        codes = np.repeat([*sizes], [*sizes.values()])
    return frames


def room_in_sector(symmetry: Symmetry, total: int, frames: Frames) -> int:
    return int(
        (symmetry.plus(symmetry.of_bond(frames)[:, None], symmetry.codes[-1]) == total).sum()
    )


def check_room(room: int, k: int) -> None:
    if room < k:
        raise ValueError(f"The bonds leave no room for {k} vectors in the sector. Raise their cap.")


def orthonormal_in_sector(train: BlockTT, symmetry: Symmetry, total: int) -> BlockTT:
    """A basis of the vectors. Where a cap has left too few, the rest lie in the sector too."""
    left = symmetry.plus(symmetry.of_bond(train.left)[:, None], symmetry.codes[len(train.left)])
    right = symmetry.mirror.of_bond(mirrored(train.right))
    inside = (symmetry.plus(left[..., None], right) == total).ravel()
    check_room(inside.sum(), len(train.block))
    rows = np.zeros_like(train.rows)
    rows[:, inside] = la.orthonormal(train.rows[:, inside].T).T
    return train.with_rows(rows)


def symmetrized(train: BlockTT, symmetry: Symmetry, rule: Truncation) -> Frames:
    """Frames of definite charges for any vectors, by shifting their block from the first site."""
    train, codes = to_end(train.mirror(), rule._replace(blocks=False)).mirror(), np.zeros(1, int)
    for onsite in symmetry.codes[:-1]:
        reached = symmetry.plus(codes[:, None], onsite).ravel()
        basis = leading_by_block(
            unfold(train.block, len(reached)), grouped(reached).values(), rule
        ).basis
        train, codes = shift(train, basis), reached[abs(basis).argmax(0)]
    return train.left


def in_sector(train: BlockTT, symmetry: Symmetry, total: int) -> BlockTT:
    """The part of each vector that lies in a sector. The block is last."""
    frames, carry = symmetrized(train, symmetry, EXACT), la.eye(1, train.block)
    for ours, theirs in zip(frames, train.left):
        carry = la.dag(ours.reshape(-1, ours.shape[2])) @ (
            carry @ theirs.reshape(len(theirs), -1)
        ).reshape(-1, theirs.shape[2])
    inside = symmetry.plus(symmetry.of_bond(frames)[:, None], symmetry.codes[-1]) == total
    return BlockTT(frames, (carry @ train.block[..., 0] * inside)[..., None], [])


def definite_totals(
    train: BlockTT, onsite: list[list[int]], modulo: int | None
) -> list[int | None]:
    """For each vector, the charge on which nearly all of its weight lies, if there is one."""

    def mean(angle: float) -> np.ndarray:
        phases = (np.exp(1j * angle * np.array(q))[:, None] for q in onsite)
        arrays, n = [x * phase for x, phase in zip(train.arrays, phases)], len(train.left)
        turned = BlockTT(arrays[:n], arrays[n], [])
        return overlaps(train, turned).diagonal() / la.row_norms(train.rows) ** 2

    train = to_end(train)
    reach = sum(max(map(abs, q)) for q in onsite)
    step = 2 * math.pi / (modulo or 2 * reach + 2)
    totals = np.rint(np.angle(mean(step)) / step).astype(int)
    totals = totals % modulo if modulo else totals
    test = step if modulo else 1.0
    sure = abs(mean(test) - np.exp(1j * test * totals)) < 1e-4
    return [int(total) if definite else None for total, definite in zip(totals, sure)]
