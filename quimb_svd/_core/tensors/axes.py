"""Axes that carry abelian charges.

An axis without charges is just its size, so the functions here take either.
"""

import functools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from . import kernels

Charge = tuple[int, ...]
"""A charge has one whole number for each conserved quantity."""
AnyAxis = Any
"""This is an `Axis`, or else the size of an axis without charges."""


class Axis:
    """An axis whose indices come in consecutive groups, each with a charge.

    `charges` is shaped (group, quantity), `sizes` (group,) and `moduli` (quantity,). A modulus of
    zero stands for none. On a bond the groups differ in their charges. On a small axis, which is a
    site or the bond of an MPO, each index is a group of its own.
    """

    def __init__(self, charges: np.ndarray, sizes: np.ndarray, moduli: np.ndarray) -> None:
        self.charges, self.sizes, self.moduli = charges, sizes, moduli
        self.size = sum(sizes.tolist())

    @classmethod
    def from_charges(cls, charges: Any, moduli: Any) -> "Axis":
        """Make a small axis from the charge of each index."""
        moduli = np.array(moduli, np.int64)
        return cls(reduce_charges(charges, moduli), np.ones(len(charges), np.int64), moduli)

    def __index__(self) -> int:
        return self.size

    @cached_property
    def dual(self) -> "Axis":
        """This axis has the opposite charges, in the same order."""
        other = Axis(reduce_charges(-self.charges, self.moduli), self.sizes, self.moduli)
        other.dual = self
        return other

    @cached_property
    def keys(self) -> list[Charge]:
        """These are the charges of the groups, as keys for a dict."""
        return [*map(tuple, self.charges.tolist())]

    @cached_property
    def starts(self) -> np.ndarray:
        """These are the first index of each group."""
        return self.sizes.cumsum() - self.sizes

    @cached_property
    def indices(self) -> tuple[np.ndarray, np.ndarray]:
        """These two arrays give the group of each index, and its place within that."""
        groups = np.arange(len(self.sizes)).repeat(self.sizes)
        return groups, np.arange(self.size) - self.starts[groups]

    def with_sizes(self, sizes: Sequence[int]) -> "Axis":
        """Return an axis with the same charges and other sizes. Empty groups are left out."""
        lengths = np.array(sizes, np.int64)
        kept = lengths.nonzero()[0]
        return Axis(self.charges.take(kept, 0), lengths[kept], self.moduli)


class Fused(Axis):
    """A bond fused with some small axes. Within a group, the small index varies slowest."""

    def __init__(self, bond: Axis, small: np.ndarray) -> None:
        self.bond, shape = bond, (len(small), len(bond.sizes))
        self.table = np.empty((*shape, 2), np.int64)
        """For each small index and each group of the bond: the fused group, and the offset."""
        charges = np.empty((shape[0] * shape[1], len(bond.moduli)), np.int64)
        sizes = np.zeros(len(charges), np.int64)
        count = kernels.fuse(
            bond.charges, bond.sizes, small, bond.moduli, charges, self.table, sizes
        )
        self.charges, self.sizes, self.moduli = charges[:count], sizes[:count], bond.moduli
        self.size = bond.size * len(small)

    @cached_property
    def positions(self) -> list[np.ndarray]:
        """These say for each group where its indices lie in a dense array (bond, small)."""
        groups, within = self.bond.indices
        fused, offsets = self.table[:, groups].T
        order = (self.starts[fused] + offsets + within[:, None]).argsort(None)
        return np.split(order, self.starts[1:])


@functools.lru_cache(maxsize=256)
def fuse_axes(bond: Axis, smalls: tuple[Axis, ...]) -> Fused:
    return Fused(bond, _add_up_charges(smalls, len(bond.moduli)))


@functools.lru_cache(maxsize=4096)
def _add_up_charges(smalls: tuple[Axis, ...], count: int) -> np.ndarray:
    """Return the total charge of each combination of indices on these small axes."""
    sums = np.zeros((1, count), np.int64)
    for axis in smalls:
        sums = (sums[:, None] + axis.charges).reshape(-1, count)
    return sums


def reduce_charges(charges: Any, moduli: np.ndarray) -> np.ndarray:
    """Return the charges as whole numbers, each reduced by its modulus if it has one."""
    charges = np.ascontiguousarray(charges, np.int64)
    if not any(moduli.tolist()):
        return charges
    return np.where(moduli, charges % np.maximum(moduli, 1), charges)


def dual(axis: AnyAxis) -> AnyAxis:
    return axis.dual if isinstance(axis, Axis) else axis


def select_indices(axis: AnyAxis, indices: np.ndarray) -> AnyAxis:
    """Return a small axis with only some of its indices."""
    if not isinstance(axis, Axis):
        return len(indices)
    return Axis.from_charges(axis.charges[indices], axis.moduli)


def end_bond(site: AnyAxis) -> AnyAxis:
    """Return the bond of size one at the end of a chain of such sites."""
    return Axis.from_charges(0 * site.charges[:1], site.moduli) if isinstance(site, Axis) else 1
