"""Frames and trains whose bonds have definite charges."""

import numpy as np

from ..arrays import Noise, Truncation, leading_by_block, scattered
from ..arrays import linalg as la
from .block_tt import BlockTT, ceil_div, unfold
from .charges import Symmetry, grouped
from .frames import Frames
from .shifting import shift, to_end

LABELS = 7
"""Codes on each bond of a random start, for each charge. More let particles travel further in the
first sweep, and make it dearer."""


def sector_frames(symmetry: Symmetry, total: int, k: int, noise: Noise) -> Frames:
    """Random frames with room for k vectors in a sector, and an even density along the chain."""
    lefts, rights = symmetry.counts, symmetry.mirror.counts[::-1]
    example, frames, codes = noise(1), [], np.zeros(1, int)
    for onsite, left, right in zip(symmetry.codes[:-1], lefts[1:], rights[1:]):
        groups = grouped(symmetry.plus(codes[:, None], onsite).ravel())
        completions = {q: right.get(int(symmetry.minus(total, q)), 0) for q in groups}
        likeliest = sorted(
            (q for q in groups if completions[q]), key=lambda q: -left[q] * completions[q]
        )
        # Keep the likeliest codes, and more or wider ones for as long as k vectors need them.
        sizes, room = {}, 0
        for number, q in enumerate(likeliest):
            if number < LABELS * len(symmetry.moduli) or room < k:
                sizes[q] = min(len(groups[q]), max(1, ceil_div(k - room, completions[q])))
                room += sizes[q] * completions[q]
        bases = [la.orthonormal(noise(len(groups[q]), size)) for q, size in sizes.items()]
        basis = scattered([groups[q] for q in sizes], bases, len(codes) * len(onsite))
        frames.append(la.like(basis.reshape(len(codes), len(onsite), -1), example))
        codes = np.repeat([*sizes], [*sizes.values()])
    return frames


def room_in_sector(symmetry: Symmetry, total: int, frames: Frames) -> int:
    return int(
        (symmetry.plus(symmetry.of_bond(frames)[:, None], symmetry.codes[-1]) == total).sum()
    )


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
