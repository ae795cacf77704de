"""Null vectors of small bond: what a generator conserves, and product states that it leaves alone.

Sweeps would creep towards these, or stop at a slow mode.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...krylov import SMALLEST
from ...networks import MPO, MPS, Isometries, Sector, compress, contract_densities, unite
from ...subspaces import Evolution
from ...sweep import solve_within
from ...tensors import Noise, Scaled, Truncation, to_common_units
from ...tensors import linalg as la
from ..normal_equations import NormalEquations
from . import newton

WIDTH = 32
"""The population that looks for absorbing states has so many members."""
MEAN_FIELD_SWEEPS = 1, 4, 16
"""After each of these numbers of sweeps, Newton steps have a try. One in ten stops at a front
in the bulk."""
PRODUCT_AIM = 0.01
"""A product state aims at this part of the residual that is enough for other vectors."""
PRODUCT_SLACK = 10
"""It passes with this many times that residual."""
MEAN_FIELD_SHIFT = 1e-6
"""Inverse iteration on a site is shifted by this part of the core's norm."""


class NullSearch(NamedTuple):
    """A search for up to k vectors v for which ‖Av‖ is below `enough` times the `scale`."""

    k: int
    scale: Scaled
    enough: float
    noise: Noise

    def find_both_sides(self, mpo: MPO) -> list[MPS | None]:
        """Return the left and the right null vectors, or None for a side that shows none.

        It looks further only if one side has a sum or a trace among them.
        """
        sides, usual = (mpo.adjoint, mpo), [x.left for x in list_traces(mpo.col_dims, mpo.cores[0])]
        found = [self._find_within(A, *usual) for A in sides]
        if not any(found):
            return found
        states = find_absorbing_states(mpo, self.k, self.noise)
        for side, A in enumerate(sides):
            found[side] = self._extend(A, found[side], states)
            # Its many steps together cost about as much as one at bond 2.
            if not found[side] and (other := found[1 - side]) and newton.is_affordable(A, 2):
                found[side] = self._find_product(A, other)
            for more in flip_sites, self._span_tangents, self._span_tangents:
                if (known := found[side]) and len(known.block) < self.k:
                    found[side] = self._extend(A, known, more(A, known))
        return found

    def _extend(self, mpo: MPO, known: MPS | None, more: Isometries) -> MPS | None:
        """Return the `known` null vectors, with any more that lie within further isometries."""
        if known and len(known.block) == self.k:
            return known
        return self._find_within(mpo, more, *([known.left] if known else []))

    def _find_within(self, mpo: MPO, *isometries: Isometries) -> MPS | None:
        """Return the null vectors within the union of some sets of isometries, if there are any."""
        state = solve_within(NormalEquations(mpo), [unite(*isometries)], False, self.k, self.noise)
        values, (norm,) = to_common_units(state.values, self.scale)
        count, V = int((values <= self.enough * norm).sum()), state.V
        return compress(V.first(count), Truncation(self.enough)) if count else None

    def _find_product(self, mpo: MPO, conserved: MPS) -> MPS | None:
        """Return a null vector that is a product state, if there is one.

        Newton steps lose digits with the length of the chain, so it need not be as exact as the
        others.
        """
        aim = PRODUCT_AIM * self.enough * self.scale.at(mpo.exponent)[0]
        products = (
            newton.find_best_product(mpo, x, aim) for x in _relax_mean_field(mpo, conserved)
        )
        looser = self._replace(enough=PRODUCT_SLACK * self.enough)
        return next(filter(None, (looser._find_within(mpo, x.left) for x in products)), None)

    def _span_tangents(self, mpo: MPO, known: MPS) -> Isometries:
        """Return isometries for tangent vectors.

        Beside the identity, those hold any conserved density.
        """
        if not newton.is_affordable(mpo, max(known.bonds)):
            return known.left
        return newton.find_lowest_tangents(mpo, known, self.k).left


def find_absorbing_states(mpo: MPO, count: int, noise: Noise) -> Isometries:
    """Span the basis states with the least diagonal entries, such as absorbing and dark ones."""
    double = MPO([*map(la.to_double, mpo.cores)], mpo.exponent)
    evolution = Evolution(SMALLEST, WIDTH, noise.seed())
    states = evolution.find_best(double, Sector(mpo.col_dims), count, 1, False, 2)[1]
    return [la.like(x, mpo.cores[0]) for x in states]


def _relax_mean_field(mpo: MPO, conserved: MPS) -> Iterator[MPS]:
    """Yield product states in which each site is ever more steady, if the others are summed over.

    From a flat state, Newton steps would stop with layers at the ends and the bulk unchanged.
    """
    flat = compress(conserved.first(1), Truncation(0.0, 1)).map(la.to_double)
    states = sums = [x.ravel() for x in (*flat.left, flat.block)]
    for sweep in range(1, 1 + max(MEAN_FIELD_SWEEPS)):
        states = _relax(mpo.mirror, sums[::-1], _relax(mpo, sums, states)[::-1])[::-1]
        if sweep in MEAN_FIELD_SWEEPS:
            *isometries, block = (x[None, :, None] for x in states)
            yield MPS(isometries, block[None], []).like(conserved.block)


def _relax(mpo: MPO, sums: list[np.ndarray], states: list[np.ndarray]) -> list[np.ndarray]:
    """Do a half sweep of inverse iteration on a product state.

    A site that feels nothing stays as it is.
    """
    cores = [*map(la.to_double, mpo.cores)]
    summed = [np.einsum("i,aijb->ajb", x.conj(), core) for x, core in zip(sums, cores)]
    left, rights, new = np.ones((1, 1)), [np.ones((1, 1))], []
    for step, x in zip(summed[:0:-1], states[:0:-1]):
        rights.append(la.normalize_rows(rights[-1] @ (x @ step).T))
    for core, step, right, x in zip(cores, summed, rights[::-1], states):
        local = np.einsum("a,aij->ij", left[0], core @ right[0])
        shift = (MEAN_FIELD_SHIFT * la.norm(core)) ** 2 * np.eye(len(local))
        x = np.linalg.solve(la.dag(local) @ local + shift, x)
        new.append(x / la.norm(x))
        left = la.normalize_rows(left @ (new[-1] @ step))
    return new


def flip_sites(mpo: MPO, known: MPS) -> Isometries:
    """Put each site in the state that it is least often in, as for a parity beside the identity."""
    return [la.eigh(x)[1][None, :, :1] for x in contract_densities(known)[0][:-1]]


def list_traces(dims: list[int], example: np.ndarray) -> Iterator[MPS]:
    """Yield unit vectors for the sum of probabilities, and for the trace of a density matrix."""

    def assemble(cores: Iterable[np.ndarray]) -> MPS:
        *left, last = (la.like(x, example) for x in cores)
        return MPS(left, last[None], [])

    yield assemble(np.full((1, d, 1), d**-0.5) for d in dims)
    yield assemble(np.eye(d, 1)[None] for d in dims)  # In a basis of operators that begins with 1.
    if all(math.isqrt(d) ** 2 == d for d in dims):
        yield assemble(np.eye(math.isqrt(d)).reshape(1, d, 1) / d**0.25 for d in dims)
    if dims[::2] == dims[1::2]:  # Kets and bras on sites of their own.
        yield assemble(
            x for d in dims[::2] for x in (np.eye(d)[None], np.eye(d)[..., None] / d**0.5)
        )
