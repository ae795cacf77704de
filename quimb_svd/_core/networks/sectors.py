"""The basis states that have given total charges, and vectors among them."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import tensors as tn
from ..tensors import AnyAxis, Array, Charge, Noise, Totals, Truncation
from ..tensors import linalg as la
from .isometries import list_next_axes, span_all
from .mpo import MPO
from .mps import MPS, Isometries, contract_overlaps
from .shifting import shift, shift_to_end

LABELS = 3
"""A random start has this many values of each charge on a bond. With more, the first sweep drags
the particles to one end, and many more are needed to spread them again."""
MOST_TOTALS = 2e7
"""All cuts together may have this many charges. Counting the states of so many takes gigabytes, and
half a minute."""
DEFINITE = 1e-4
"""A vector has a definite charge if no more than about this weight lies on others."""


class Crossing(NamedTuple):
    """The charges left of a cut from which the total may still be reached."""

    hashes: np.ndarray
    """These identify the charges, in ascending order. A charge's number is its place here."""
    steps: np.ndarray
    """This array (charge on the cut before, state of the site) has the number that each pair leads
    to, or -1 if it leaves the sector."""

    def cross(self, charges: np.ndarray) -> np.ndarray:
        """Return the number to which each of these charges leads with each state of the site."""
        return np.where(charges[:, None] < 0, -1, self.steps[charges]).ravel()


class Sector:
    """The basis states of a chain of `sites` whose charges add up to `total`.

    With the total () it is the whole space, whether or not the sites have charges.
    """

    def __init__(self, sites: Sequence[AnyAxis], total: Charge = ()) -> None:
        self.sites, self.total, self.dims = sites, total, [*map(int, sites)]
        self.totals: Totals | None = (total,) if total else None

    @cached_property
    def mirror(self) -> "Sector":
        other = Sector(self.sites[::-1], self.total)
        other.mirror = self
        return other

    def orient(self, mirrored: bool) -> "Sector":
        return self.mirror if mirrored else self

    @property
    def size(self) -> int:
        """This is the number of its basis states."""
        return self.completions[0][0] if self.total else math.prod(self.dims)

    @property
    def variety(self) -> int:
        """A bond of a random start has about this many charges."""
        return LABELS ** min(len(self.total), 3)

    @cached_property
    def crossings(self) -> list[Crossing]:
        """There is one for the cut after each site.

        A local charge is settled after its last site.
        """
        if not self.total:
            return [Crossing(np.zeros(1, int), np.zeros((1, d), int)) for d in self.dims]
        tables, moduli = [x.charges for x in self.sites], self.sites[0].moduli
        lows, highs = (np.array([f(x, 0) for x in tables]) for f in (np.min, np.max))
        # These are the least charge that the sites to come can add, and the range above that.
        lows, spans = (x.sum(0) - x.cumsum(0) for x in (lows, highs - lows))
        charges, found, seen = 0 * tables[0][:1], list[Crossing](), 0
        for table, low, span in zip(tables, lows, spans):
            reached = tn.reduce_charges(charges[:, None] + table, moduli)
            missing = tn.reduce_charges(np.array(self.total, int) - reached - low, moduli)
            possible = ((missing >= 0) & (missing <= span)).all(2)
            hashes, firsts, places = np.unique(_hash(reached[possible]), True, True)
            steps, charges = np.full(possible.shape, -1), reached[possible][firsts]
            steps[possible] = places
            if seen + len(hashes) * (len(tables) - len(found)) > MOST_TOTALS:
                raise ValueError(
                    f"These charges have too many totals: {len(hashes)} on the first "
                    f"{len(found) + 1} sites alone. Give fewer charges or smaller entries, or a "
                    "modulo."
                )
            found.append(Crossing(hashes, steps))
            seen += len(hashes)
        return found

    @cached_property
    def completions(self) -> list[np.ndarray]:
        """For each cut and charge, these count the ways to reach the total. Number -1 has none."""
        counts = [np.array([1] * len(self.crossings[-1].hashes) + [0], object)]
        for crossing in self.crossings[::-1]:
            counts.append(np.append(counts[-1][crossing.steps].sum(1), 0))
        return counts[::-1]

    def find(self, site: int, charges: Sequence[Charge]) -> np.ndarray:
        """Return the numbers of these charges on the cut after a site, or -1 if absent."""
        known, hashes = self.crossings[site].hashes, _hash(np.array(charges, int))
        places = np.minimum(known.searchsorted(hashes), len(known) - 1)
        return np.where(known[places] == hashes, places, -1)

    @cached_property
    def members(self) -> np.ndarray:
        """This marks the basis states of a short chain that belong to the sector."""
        states = np.zeros(1, int)
        for crossing in self.crossings:
            states = crossing.cross(states)
        return states >= 0

    def walk_branches(self) -> Iterator[np.ndarray]:
        """Walk its basis states as a tree, one site at a time.

        Each step yields an array (beginning of a state, state of the site) with the number of the
        longer beginning, or -1.
        """
        charges = np.zeros(1, int)
        for crossing, counts in zip(self.crossings, self.completions[1:]):
            reached = crossing.steps[charges]
            alive = (counts > 0)[reached]
            yield np.where(alive, alive.cumsum().reshape(alive.shape) - 1, -1)
            charges = reached[alive]

    @property
    def extent(self) -> int:
        """This is its size, or more where few charges on many sites make its tree dear to walk."""
        return max(self.size, sum(map(sum, self.completions)) // 8) if self.total else self.size

    def estimate_odds(self, weights: Sequence[np.ndarray] | None = None) -> list[np.ndarray]:
        """Return for the cut after each site the logarithm of how likely each charge is.

        The states of each site are equally likely, unless they have `weights`.
        """
        if not self.total:
            return [np.zeros(1)] * len(self.dims)
        logs = [np.log(x) for x in weights or map(np.ones, self.dims)]
        lefts, rights = [np.zeros(1)], [np.zeros(len(self.crossings[-1].hashes))]
        for (hashes, steps), log in zip(self.crossings, logs):
            sums = np.full(len(hashes) + 1, -np.inf)
            np.logaddexp.at(sums, steps, lefts[-1][:, None] + log)
            lefts.append(sums[:-1])
        for (_, steps), log in zip(self.crossings[:0:-1], logs[:0:-1]):
            rights.append(np.logaddexp.reduce(np.append(rights[-1], -np.inf)[steps] + log, 1))
        return [x + y for x, y in zip(lefts[1:], rights[::-1])]

    def choose_sizes(
        self, left: Isometries, k: int, each: int, odds: np.ndarray, labels: int = 0
    ) -> dict[Charge, int]:
        """Return how many states of each charge to keep on the bond that follows `left`.

        The likeliest few, or so many `labels`, get `each`. There are more or wider ones while k
        vectors need them.
        """
        site, heights = len(left), tn.group_sizes(list_next_axes(left, self.sites))
        numbers = self.find(site, charges := [*heights])
        rights = self.completions[site + 1][numbers].tolist()
        order = [n for n in (-odds[numbers]).argsort(kind="stable").tolist() if rights[n]]
        labels = labels or (LABELS + 1 if each > 1 else LABELS) ** min(len(self.total), 3)
        sizes, room = dict[Charge, int](), 0
        for rank, n in enumerate(order):
            if rank < labels or room < k:
                q = charges[n]
                sizes[q] = min(heights[q], max(each, math.ceil((k - room) / rights[n])))
                room += sizes[q] * rights[n]
        return sizes

    def draw_isometries(
        self, k: int, noise: Noise, bond: int = 1, filters: Sequence[Array] | None = None
    ) -> Isometries:
        """Draw random isometries of about this `bond`, with room for k vectors.

        Each site may have a matrix that filters its states. It must conserve the site's charges.
        """
        left, each = Isometries(), max(1, bond // self.variety)
        for n, odds in enumerate(
            self.estimate_odds(filters and [la.row_norms(x) ** 2 for x in filters])[:-1]
        ):
            axes, sizes = list_next_axes(left, self.sites), self.choose_sizes(left, k, each, odds)
            columns = noise(*map(int, axes), max(sizes.values()))
            columns = tn.sort_by_charge(filters[n] @ columns if filters else columns, axes)
            blocks = tn.to_matrices(columns, 2)
            bases = {q: la.orthonormalize(blocks[q][:, :size]) for q, size in sizes.items()}
            left.append(tn.from_columns(axes, bases, noise.example))
        return left

    def count_room(self, left: Isometries) -> int:
        """Return how many vectors fit on the last site, after these isometries."""
        axes = list_next_axes(left, self.sites)
        return tn.group_sizes(axes).get(self.total, 0) if self.total else math.prod(map(int, axes))

    def adopt(self, left: Isometries) -> Isometries:
        """Return isometries with definite charges that span the given ones."""
        sorted_already = not left or tn.is_on(left[0], self.sites[0])
        return left if sorted_already else span_all([left], self.sites)[0]

    def restrict(self, left: Isometries, block: Array) -> MPS:
        """Return the part in this sector of vectors that have a dense block on the last site."""
        axes = *list_next_axes(left, self.sites), tn.end_bond(self.sites[-1])
        return MPS(left, tn.restrict(block, tn.space(axes, self.totals)), [])

    def project(self, mps: MPS, rule: Truncation) -> MPS:
        """Return the part of any vectors that lies in this sector, with charges.

        The block is last.
        """
        if tn.is_on(mps.block, self.sites[-1]):
            return mps
        mps = shift_to_end(mps.mirror(), rule).mirror()
        while mps.right:
            columns = tn.sort_by_charge(
                tn.unfold(mps.block, 2), list_next_axes(mps.left, self.sites)
            )
            mps = shift(mps, tn.find_leading_basis(columns, rule).basis)
        return self.restrict(mps.left, mps.block)._replace(mirrored=mps.mirrored)


def _hash(charges: np.ndarray) -> np.ndarray:
    """Return one number for each row. Two rows share it with a chance of about 2^-64."""
    odd = np.cumprod(np.full(charges.shape[1], 0x5851F42D4C957F2D, np.int64))
    return charges @ odd


def check_room(room: int, k: int) -> None:
    """Raise if fewer than k vectors fit."""
    if room < k:
        raise ValueError(
            f"The bonds leave no room for {k} vectors in the sector. Raise max_bond, or bond_dims."
        )


def find_definite_totals(mps: MPS, onsite: list[list[int]], modulo: int | None) -> list[int | None]:
    """Return for each dense vector the charge on which nearly all of its weight lies, or None."""

    def average_phase(angle: float) -> np.ndarray:
        phases = (np.exp(1j * angle * np.array(q))[:, None] for q in onsite)
        *left, block = (x * phase for x, phase in zip(mps.tensors, phases))
        turned = mps._replace(left=left, block=block)
        return contract_overlaps(mps, turned).diagonal() / la.row_norms(mps.rows) ** 2

    mps = shift_to_end(mps)
    reach = sum(max(map(abs, q)) for q in onsite)
    step = 2 * math.pi / (modulo or 2 * reach + 2)
    totals = np.rint(np.angle(average_phase(step)) / step).astype(int)
    totals = totals % modulo if modulo else totals
    test = step if modulo else 1.0
    sure = abs(average_phase(test) - np.exp(1j * test * totals)) < DEFINITE
    return [int(total) if definite else None for total, definite in zip(totals, sure)]


def find_spaces(mpo: MPO, total: Charge | None) -> tuple[Sector, Sector]:
    """Return the spaces of A·V and of V, where V has the `total` charges, or any if it is None."""
    if (key := ("spaces", total)) not in mpo.cache:
        if total is None or not mpo.charges:
            mpo.cache[key] = Sector(mpo.row_dims), Sector(mpo.col_dims)
        else:
            cols, shifted = Sector(mpo.col_axes, total), mpo.charges.shift_total(total)
            mpo.cache[key] = cols if shifted == total else Sector(mpo.row_axes, shifted), cols
    return mpo.cache[key]
