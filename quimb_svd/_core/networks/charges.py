"""Abelian charges, and the sectors that they cut out.

All charges of a state are packed into one integer, its code. A bond's code is the charge between
it and the end of the chain on its own side of the block, so mirroring changes none.
"""

import collections
import functools
import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

Codes = Any
"""One code, or an array of them."""
MOST_TOTALS = 2e7
"""On all cuts together. Counting the states of so many takes gigabytes, and half a minute."""


class Symmetry:
    """Charges that are sums over the sites: whole numbers (state, charge) for each site."""

    def __init__(self, onsite: list[np.ndarray], moduli: Sequence[int]) -> None:
        self.onsite, self.moduli = onsite, np.array(moduli)
        spans = sum(abs(table).max(0) for table in onsite)
        # Room for a sum of several charges of either sign, with no carry into the next.
        self._radices = np.where(self.moduli, 4 * self.moduli, 16 * spans + 1)
        if math.prod(self._radices.tolist()) > 2**62:
            raise ValueError("These charges have too many values together. Give fewer of them.")
        self._units = np.cumprod([1, *self._radices[:-1]])
        self.codes = [self.encode(table) for table in onsite]
        self._cyclic = bool(self.moduli.any())

    def encode(self, charges: np.ndarray) -> Codes:
        return np.where(self.moduli, charges % np.maximum(self.moduli, 1), charges) @ self._units

    def decode(self, codes: Codes) -> np.ndarray:
        half = self._radices // 2
        return (
            np.asarray(codes)[..., None] + half @ self._units
        ) // self._units % self._radices - half

    def plus(self, x: Codes, y: Codes) -> Codes:
        return self.encode(self.decode(x + y)) if self._cyclic else x + y

    def minus(self, x: Codes, y: Codes) -> Codes:
        return self.plus(x, -y)

    @cached_property
    def mirror(self) -> "Symmetry":
        return Symmetry(self.onsite[::-1], self.moduli.tolist())

    def check_size(self) -> None:
        """Refuse charges whose `counts` are out of reach. No cut has fewer codes than the last."""
        codes, seen = np.zeros(1, int), 0
        for n, onsite in enumerate(self.codes):
            reached = np.sort(self.plus(np.unique(onsite)[:, None], codes), None, "stable")
            codes = reached[np.diff(reached, prepend=reached[0] - 1) != 0]
            if seen + len(codes) * (len(self.codes) - n) > MOST_TOTALS:
                raise ValueError(
                    f"These charges have too many totals: {len(codes)} on the first {n + 1} sites "
                    "alone. Give fewer charges or smaller entries, or a modulo."
                )
            seen += len(codes)

    @cached_property
    def counts(self) -> list[dict[int, int]]:
        """For each cut, how many basis states on its left have each code."""
        counts = [{0: 1}]
        for codes in self.codes:
            grown: dict[int, int] = collections.defaultdict(int)
            for code in codes.tolist():
                for q, count in zip(
                    self.plus(np.array([*counts[-1]]), code).tolist(), counts[-1].values()
                ):
                    grown[q] += count
            counts.append(dict(grown))
        return counts

    def of_basis(self) -> np.ndarray:
        """The code of every basis state, for a short chain."""
        return functools.reduce(lambda x, y: self.plus(x[:, None], y).ravel(), self.codes)

    def of_bond(self, frames: Sequence[np.ndarray]) -> np.ndarray:
        """The codes on the last bond of frames that have definite ones."""
        codes = np.zeros(1, int)
        for frame, onsite in zip(frames, self.codes):
            reached = self.plus(codes[:, None], onsite).ravel()
            codes = reached[abs(frame.reshape(len(reached), -1)).argmax(0)]
        return codes


class Charges(NamedTuple):
    """Of an operator: for each cut, what the part on its left adds in each channel."""

    symmetry: Symmetry
    channels: list[np.ndarray]

    @property
    def shift(self) -> int:
        """What the whole operator adds."""
        return int(self.channels[-1][0])

    def mirror(self) -> "Charges":
        channels = [self.symmetry.minus(self.shift, x) for x in self.channels[::-1]]
        return Charges(self.symmetry.mirror, channels)

    def adjoint(self) -> "Charges":
        return Charges(self.symmetry, [self.symmetry.minus(0, x) for x in self.channels])


def grouped(codes: np.ndarray) -> dict[int, np.ndarray]:
    """The positions of each code."""
    order = codes.argsort(kind="stable")
    ends = [*(np.flatnonzero(np.diff(ordered := codes[order])) + 1).tolist(), len(codes)]
    return {int(ordered[a]): order[a:b] for a, b in pairwise([0, *ends]) if b > a}
