"""True residuals, with no cancellation.

::

     U   >──>──>─            Left of a cut, A·V has a part inside U's isometries, and a rest. Each
         │  │  │             site adds rows to the rest, and a QR takes as many away again. That
     A   W──W──W─            costs (channels · bond)³. Where it is too dear, a few rows stand for
         │  │  │             all: the heaviest, and random combinations of the others.
     V   >──>──>─

Nothing is squared, so ‖Av − su‖ is accurate to the rounding in A·v itself. Only where half of those
digits will do, the rest may be held as its Gram matrix, which needs no QR.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from .. import tensors as tn
from ..tensors import Array, Matrices, Noise, Scaled, Tensor
from ..tensors import linalg as la
from .dense import split_whole_product
from .effective import EffectiveOperator, Env
from .environments import Environments, make_edges
from .mpo import MPO
from .mps import MPS

CHEAP_SITE = 1e6
"""On each site, this many multiplications for the rest count as free."""
CHEAP = 5e7
"""The rest is kept whole while it takes no more than so many further multiplications in all."""
ROWS = 32
"""A sketch has about so many rows. Its error falls with their number, and its cost rises."""
SKETCH_MARGIN = 1.25
"""The true norm is less than this many times the sketched one."""


class Sketch(NamedTuple):
    """Options for estimating the norm of a residual by a random sketch, to about 10%."""

    noise: Noise
    envs: Environments | None = None
    """These are the environments of the very same vectors, if a sweep has left them."""


Shortcut = Sketch | Literal["gram"] | None
"""A residual is exact unless it takes a shortcut. With "gram" the rest is held as its Gram matrix.
That needs plain NumPy arrays, and errs by the square root of the rounding."""


class AppliedOperator:
    """A·V in orthonormal coordinates, inside and outside the space of U's isometries.

    The blocks of U and V are on the same site. All products are in units of ``2**exponent``.
    `exact` is False if the part outside was sketched.
    """

    _inside: Callable[[Array], Array]
    _outside: list[Callable[[Array], Array]]

    def __init__(self, mpo: MPO, U: MPS, V: MPS, shortcut: Shortcut = None) -> None:
        assert U.mirrored == V.mirrored
        self.exact, self._shortcut, site = True, shortcut, len(U.left)
        if mpo.compact is not mpo:
            self._inside, *self._outside = split_whole_product(mpo.compact, U, V)
            self.exponent = mpo.exponent
            return
        mpo = mpo.orient(V.mirrored)
        left, right = make_edges(mpo, [U.block, V.block])
        lefts, rights = self._contract_sides(mpo, left, right, U, V), [right]
        if U.right:
            mirrored = U.mirror()
            rights = self._contract_sides(
                mpo.mirror, right, left, mirrored, mirrored if V is U else V.mirror()
            )
        inside, *outside = (
            EffectiveOperator(mpo, slice(site, site + 1), x, y).on(V.block)
            for x in lefts
            for y in rights
        )
        self._inside, self._outside, self.exponent = inside, [*outside], inside.exponent

    def apply_inside(self, rows: Array) -> Array:
        """Return the part of A·v in U's space, for each of these rows of V's block."""
        return self._inside(rows)

    def measure_outside(self, rows: Array) -> np.ndarray:
        """Return the norm of the part of A·v outside U's space, for each row."""
        return np.hypot.reduce(
            [np.zeros(len(rows)), *(la.row_norms(op(rows)) for op in self._outside)]
        )

    def apply_whole(self, rows: Array) -> Array:
        """Return all the coordinates of A·v for each row, with those inside first.

        A sketched part is raised by its margin, so that the norms remain upper bounds.
        """
        margin = 1.0 if self.exact else SKETCH_MARGIN
        return la.concat([self._inside(rows), *(margin * op(rows) for op in self._outside)], 1)

    def measure_residuals(
        self, rows: Array, values: Scaled, others: Array, deflation: Array | None = None
    ) -> Scaled:
        """Return ‖A v − s u‖ for the `rows` v of V's block and the `others` u of U's.

        What lies along the orthonormal rows `deflation` does not count.
        """
        inside = self.apply_inside(rows) - la.like(values.at(self.exponent)[:, None], rows) * others
        if deflation is not None:
            inside = la.project_out_rows(inside, deflation)
        return Scaled(np.hypot(la.row_norms(inside), self.measure_outside(rows)), self.exponent)

    def _contract_sides(self, mpo: MPO, near: Env, far: Env, U: MPS, V: MPS) -> list[Env]:
        """Return the environments, left of the block, of the part inside and of the rest."""
        if self._shortcut == "gram":
            return _contract_squares(mpo, near, U, V)
        envs, budget = [near], CHEAP
        for n, (bra, ket) in enumerate(zip(U.left, V.left)):
            applied, *earlier = (env.extend_ket(mpo, n, ket) for env in envs)
            if self._shortcut and (budget := budget - _count_excess_work([applied, *earlier])) < 0:
                self.exact = False
                return _contract_sketch(mpo, envs, n, far, U, V, self._shortcut)
            inside = tn.project(bra, applied)
            rest = _factor_rest([applied - tn.dot(bra, inside), *earlier], inside)
            envs = _to_one_unit(*map(envs[0].rescale, (inside, tn.from_row_blocks(rest, applied))))
        return envs


def _to_one_unit(*envs: Env) -> list[Env]:
    """Give the environments the same exponent."""
    unit = max((env.exponent for env in envs if tn.norm(env.tensor)), default=envs[0].exponent)
    return [Env(t * 2.0 ** (own - unit) if own < unit else t, unit) for t, own in envs]


def _count_excess_work(parts: list[Tensor]) -> float:
    """Return the multiplications of a QR of these parts, beyond those that count as cheap."""
    blocks = [x for t in parts for x in tn.to_matrices(t, 2).values()]
    return max(0, len(parts) * sum(min(x.shape) * math.prod(x.shape) for x in blocks) - CHEAP_SITE)


def _factor_rest(parts: list[Tensor], inside: Tensor) -> Matrices:
    """Return the fewest rows that hold these parts, to the rounding of their product."""
    kept = tn.to_matrices(inside, 1)
    return {q: la.reduce_rows(x, kept.get(q)) for q, x in tn.stack_rows(parts, 2).items()}


def _contract_squares(mpo: MPO, env: Env, U: MPS, V: MPS) -> list[Env]:
    """Return the environments of the part inside and of the rest, by the rest's Gram matrix.

    The rows of that matrix are ordered (v, channel).
    """
    gram = 0 * env.tensor
    for n, (bra, ket) in enumerate(zip(U.left, V.left)):
        applied, core = env.extend_ket(mpo, n, ket), mpo.cores[n]
        inside = tn.project(bra, applied)
        rest = (applied - tn.dot(bra, inside)).reshape(-1, inside[0].size)
        half = Env(gram).extend_ket(mpo, n, ket).reshape(len(ket), -1, rest.shape[1])
        gram = la.dag(core.reshape(half.shape[1], -1)) @ half
        gram = tn.project(ket, gram.reshape(*ket.shape[:2], -1, rest.shape[1]))
        gram += (la.dag(rest) @ rest).reshape(*inside.shape[1:], -1).swapaxes(0, 1)
        shift = math.frexp(math.hypot(la.norm(inside), la.norm(gram) ** 0.5))[1]
        env = Env(inside * 2.0**-shift, env.exponent + shift)
        gram = gram.reshape(-1, *inside.shape[1:]) * 4.0**-shift
    _, b, v = gram.shape
    gram = gram.reshape(v, b, -1).swapaxes(0, 1).reshape(b * v, -1)
    rest = la.dag(la.pivoted_cholesky(gram, la.eps(gram) * abs(gram.diagonal()).max()))
    return [env, Env(rest.reshape(-1, b, v), env.exponent)] if len(rest) else [env]


def _contract_sketch(
    mpo: MPO, envs: list[Env], start: int, far: Env, U: MPS, V: MPS, sketch: Sketch
) -> list[Env]:
    """Continue the environments `envs` from site `start`, with a sketch for the rest.

    Those go into each product first, so that only the part inside costs the cube of the bond.
    """
    noise, known = sketch
    for n, beyond in enumerate(_sketch_far_sides(mpo, far, V, noise, start), start):
        bra, ket, (inside, *earlier) = U.left[n], V.left[n], envs
        new, *old = (
            tn.mirror(tn.contract_right(beyond, tn.prepare_right(env.tensor))) for env in envs
        )
        mixes = _draw_mixes(
            tn.stack_rows([new - tn.dot(bra, tn.project(bra, new)), *old], 2), noise
        )
        heights = tn.group_sizes(tn.axes_of(bra)[:2])
        ours = {q: la.dag(x[:, : heights[q]]) for q, x in mixes.items() if q in heights}
        probe = tn.from_columns(tn.axes_of(bra)[:2], ours, bra)
        probe -= tn.dot(bra, tn.project(bra, probe))
        added = tn.adjoint(tn.project(ket, inside.adjoint().extend_ket(mpo.adjoint, n, probe)))
        rest = tn.to_matrices(added, 1)
        for env in earlier:
            for q, x in tn.to_matrices(env.extend_ket(mpo, n, ket), 2).items():
                if q in mixes:
                    rest[q] = rest.get(q, 0) + mixes[q][:, -len(x) :] @ x
        if known and known.sandwich.mpo is mpo:
            grown = known.left[n + 1]
        else:
            grown = inside.grow(mpo, n, bra, ket)
        envs = _to_one_unit(grown, inside.rescale(tn.from_row_blocks(rest, added)))
    return envs


def _sketch_far_sides(mpo: MPO, env: Env, V: MPS, noise: Noise, start: int) -> list[Tensor]:
    """Sketch A·V from each isometry to the far end, from `start` on, with the site's own row apart.

    That tells which rows on the near side are heavy.
    """
    found = list[Tensor]()
    for n, t in enumerate(V.tensors[start:][::-1]):
        block = tn.mirror(t) if t.ndim == 4 else tn.mirror(t)[None]
        products = tn.split_vectors(
            tn.contract_left(env.tensor, mpo.mirror.site_tensors[n : n + 1], block)
        )
        blocks = tn.stack_rows(products, 2)
        rows = {q: mix @ blocks[q] for q, mix in _draw_mixes(blocks, noise).items()}
        env = env.rescale(tn.from_row_blocks(rows, products[0]))
        found.append(products[0])
    return found[len(V.right) + 1 :][::-1]


def _draw_mixes(blocks: Matrices, noise: Noise) -> Matrices:
    """Return maps to a few rows, which keep any norm in the mean, and the blocks' heavy part whole.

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
        mix = la.dag(la.orthonormalize(la.concat([heavy, noise(rows, half)], 1)))
        mixes[q] = la.concat([mix[:half], mix[half:] * ((rows - half) / half) ** 0.5])
    return mixes
