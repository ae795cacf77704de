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
            if self._noise and not weights and _cost([image, *earlier]) > budget:
                self.exact, weights = False, _far_sides(mpo, far, V, self._noise)
            if self._noise and weights:
                rest = _sketched(image, bra, earlier, weights[n], self._noise)
            else:
                rest = _factored([image - tn.dot(bra, inside), *earlier], inside)
            both = inside, tn.from_row_blocks(rest, image)
            shift = tn.magnitude(*both)
            envs = [Env(t * 2.0**-shift if shift else t, envs[0].exponent + shift) for t in both]
        return envs


def _cost(parts: list[Tensor]) -> int:
    blocks = [x for t in parts for x in tn.matrices(t, 2).values()]
    return len(parts) * sum(min(x.shape) * math.prod(x.shape) for x in blocks)


def _factored(parts: list[Tensor], inside: Tensor) -> Matrices:
    """As few rows as hold them, to the rounding of the image that they were taken from."""
    rest, kept = tn.stacked(parts, 2), tn.matrices(inside, 1)
    wholes = {q: la.concat([kept[q], x]) if q in kept else x for q, x in rest.items()}
    return {q: la.fewest_rows(x, la.column_norms(wholes[q])) for q, x in rest.items()}


def _sketched(
    image: Tensor, bra: Tensor, earlier: list[Tensor], far: Tensor, noise: Noise
) -> Matrices:
    """A few rows for the `earlier` rest, and for what `bra` leaves of `image`."""
    closing = tn.closing(far)
    new, *old = (tn.close(t, closing) for t in (image, *earlier))
    mixes = _mixes(tn.stacked([new - tn.dot(bra, tn.project(bra, new)), *old], 2), noise)
    bases, rest = tn.matrices(bra, 2), Matrices()
    for q, block in tn.matrices(image, 2).items():
        if q in mixes:
            mix, mixes[q] = mixes[q][:, : len(block)], mixes[q][:, len(block) :]
            rest[q] = (mix - mix @ bases[q] @ la.dag(bases[q]) if q in bases else mix) @ block
    for t in earlier:
        blocks = tn.matrices(t, 2)
        rest |= {q: rest.get(q, 0) + mixes[q] @ x for q, x in blocks.items() if q in mixes}
    return rest


def _far_sides(mpo: MPO, edge: Env, V: MPS, noise: Noise) -> list[Tensor]:
    """For the cut after each site, a sketch of A·V on its right. It tells which rows are heavy."""
    found, env = list[Tensor](), edge
    for n, t in enumerate(V.mirror().tensors[:-1]):
        block = t if t.ndim == 4 else t[None]
        images = tn.vectors(tn.push(env.tensor, mpo.mirror.gates[n : n + 1], block))
        blocks = tn.stacked(images, 2)
        rows = {q: mix @ blocks[q] for q, mix in _mixes(blocks, noise).items()}
        env = env.followed_by(tn.from_row_blocks(rows, images[0]))
        found.append(env.tensor)
    return found[::-1]


def _mixes(blocks: Matrices, noise: Noise) -> Matrices:
    """Maps to a few rows, which keep any norm in the mean, and the blocks' heavy part whole.

    Random rows alone will not do: their variance compounds along the chain.
    """
    sizes = {q: la.norm(x) for q, x in blocks.items()}
    total, mixes = math.hypot(*sizes.values()) or 1.0, {}
    for q, x in blocks.items():
        rows, half = len(x), 1 + int(ROWS / 2 * sizes[q] / total)
        if rows <= 2 * half:
            mixes[q] = la.eye(rows, x)
            continue
        heavy = x @ (la.dag(x) @ noise(rows, half) / (sizes[q] or 1.0))
        mix = la.dag(la.orthonormal(la.concat([heavy, noise(rows, half)], 1)))
        mixes[q] = la.concat([mix[:half], mix[half:] * ((rows - half) / half) ** 0.5])
    return mixes
