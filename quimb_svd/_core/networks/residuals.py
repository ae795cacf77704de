"""True residuals, with no cancellation.

::

     U   >──>──>─            Left of a cut, A·V has a part inside U's isometries, and a rest. Each
         │  │  │             site adds rows to the rest, and a QR takes as many away again. That
     A   W──W──W─            costs (channels · bond)³. Where it is too dear, a few rows stand for
         │  │  │             all: the heaviest, and random combinations of the others.
     V   >──>──>─

Nothing is squared, so ‖Av − su‖ is accurate to the rounding in A·v itself.
"""

import math

import numpy as np

from .. import tensors as tn
from ..tensors import Array, Matrices, Noise, Scaled, Tensor
from ..tensors import linalg as la
from .effective import EffectiveOperator, Env
from .environments import edges
from .mpo import MPO
from .mps import MPS

CHEAP, CHEAP_SITE = 2e8, 4e6
"""Multiplications up to which the rest is kept whole: on a short chain, and on each site of any."""
ROWS = 32
"""Of a sketch. Its error falls with their number, and its cost rises."""


class Image:
    """A·V in orthonormal coordinates. Given `noise`, those outside U's space may be a sketch."""

    def __init__(self, mpo: MPO, U: MPS, V: MPS, noise: Noise | None = None) -> None:
        self.exact, self._noise, site = True, noise, len(U.left)
        left, right = edges(mpo, [U.block, V.block])
        lefts = self._sides(mpo, left, right, U, V)
        rights = (
            self._sides(mpo.mirror, right, left, U.mirror(), V.mirror()) if U.right else [right]
        )
        self._inside, *self._outside = (
            EffectiveOperator(mpo, slice(site, site + 1), x, y).on(V.block)
            for x in lefts
            for y in rights
        )
        self.exponent = self._inside.exponent

    def inside(self, rows: Array) -> Array:
        """The part of each vector's image in U's space."""
        return self._inside(rows)

    def outside(self, rows: Array) -> np.ndarray:
        """The norm of the rest of each."""
        return np.hypot.reduce(
            [np.zeros(len(rows)), *(la.row_norms(op(rows)) for op in self._outside)]
        )

    def whole(self, rows: Array) -> Array:
        return la.concat([op(rows) for op in (self._inside, *self._outside)], 1)

    def residuals(
        self, rows: Array, values: Scaled, others: Array, barred: Array | None = None
    ) -> np.ndarray:
        """‖A v − s u‖ for the `rows` v and the `others` u, in units of ``2**exponent``.

        What lies along the orthonormal rows `barred` does not count.
        """
        inside = self.inside(rows) - la.like(values.at(self.exponent)[:, None], rows) * others
        if barred is not None:
            inside = inside - (inside @ la.dag(barred)) @ barred
        return np.hypot(la.row_norms(inside), self.outside(rows))

    def _sides(self, mpo: MPO, near: Env, far: Env, U: MPS, V: MPS) -> list[Env]:
        """The environments of the part inside, and of the rest, left of the block."""
        envs, weights, budget = [near], None, max(CHEAP / len(mpo), CHEAP_SITE)
        for n, (bra, ket) in enumerate(zip(U.left, V.left)):
            image, *earlier = (env.image(mpo, n, ket) for env in envs)
            inside = tn.project(bra, image)
            parts = [image - tn.dot(bra, inside), *earlier]
            rest = tn.stacked(parts, 2)
            if self._noise and not weights and _cost(rest) > budget:
                self.exact, weights = False, _far_sides(mpo, far, V, self._noise)
            if self._noise and weights:
                closing = tn.closing(weights[n])
                weighed = tn.stacked([tn.close(part, closing) for part in parts], 1)
                rest = _sketched(rest, weighed, self._noise)
            else:
                rest = _factored(rest, tn.stacked([inside], 2))
            both = inside, tn.from_row_blocks(rest, image, 2)
            shift = max(map(tn.magnitude, both))
            envs = [Env(t * 2.0**-shift, envs[0].exponent + shift) for t in both]
        return envs


def _cost(blocks: Matrices) -> int:
    return sum(min(x.shape) * math.prod(x.shape) for x in blocks.values())


def _factored(rest: Matrices, inside: Matrices) -> Matrices:
    """As few rows as hold it, to the rounding of the image that it was taken from."""
    wholes = {q: la.concat([inside[q], x]) if q in inside else x for q, x in rest.items()}
    return {q: la.fewest_rows(x, la.column_norms(wholes[q])) for q, x in rest.items()}


def _far_sides(mpo: MPO, edge: Env, V: MPS, noise: Noise) -> list[Tensor]:
    """For the cut after each site, a sketch of A·V on its right. It tells which rows are heavy."""
    found, env = list[Tensor](), edge
    for n, t in enumerate(V.mirror().tensors[:-1]):
        image = tn.push(env.tensor, mpo.mirror.gates[n : n + 1], t if t.ndim == 4 else t[None])
        blocks = tn.stacked(tn.vectors(image), 2)
        env = env.followed_by(tn.from_row_blocks(_sketched(blocks, blocks, noise), image, 2))
        found.append(env.tensor)
    return found[::-1]


def _sketched(blocks: Matrices, weighed: Matrices, noise: Noise) -> Matrices:
    """A few rows with the same Gram matrix in the mean, and exactly so where `weighed` is heavy.

    Random rows alone will not do: their variance compounds along the chain.
    """
    sizes = {q: la.norm(x) for q, x in weighed.items()}
    total, sketches = math.hypot(*sizes.values()) or 1.0, {}
    for q, x in weighed.items():
        block, half = blocks[q], 1 + int(ROWS / 2 * sizes[q] / total)
        if len(block) > 2 * half:
            x = x / (sizes[q] or 1.0)
            heavy = x @ (la.dag(x) @ noise(len(x), half))
            block = la.dag(la.orthonormal(la.concat([heavy, noise(len(x), half)], 1))) @ block
            block = la.concat([block[:half], block[half:] * ((len(x) - half) / half) ** 0.5])
        sketches[q] = block
    return sketches
