"""True residuals, with no cancellation."""

import math

import numpy as np

from ..arrays import Array, Scaled
from ..arrays import linalg as la
from .block_tt import BlockTT, unfold
from .charged import ChargedEnv
from .mpo import MPO
from .projected import Env, Projected, push


class Image:
    """A·V in orthonormal coordinates, the first of which are those of U's frames.

    Each site splits the image into its part in U's frame and the rest, and only the rest is
    factored. Nothing is squared, so ‖Av − su‖ is accurate to rounding in A·v itself. If `squared`,
    the rest is carried as a Gram matrix, which is quicker and has half the digits.
    """

    def __init__(self, mpo: MPO, U: BlockTT, V: BlockTT, squared: bool = False) -> None:
        site, split = len(U.left), _squared_env if squared else _split_env
        if U is V and is_short_ranged(mpo):
            split = _short_ranged_blocks if mpo.charges else _short_ranged_env
        left = split(mpo, U, V)
        right = split(mpo.mirror, U.mirror(), V.mirror()) if U.right else Env.edge(mpo)
        self._op = Projected(mpo, slice(site, site + 1), left, right)
        self._inside = U.block.shape[1:]
        self.exponent = self._op.exponent

    def __call__(self, rows: Array) -> tuple[Array, np.ndarray]:
        """The part of each vector's image in U's frames, and the norm of the rest."""
        l, d, r = self._inside
        inside, outside = [], []
        for row in rows:  # one at a time, since an image is larger than a block
            image = self._op(row[None]).reshape(len(self._op.left.array), d, -1)
            inside.append(image[:l, :, :r].reshape(1, -1))
            outside.append(float(la.squares(image[l:]).sum() + la.squares(image[:l, :, r:]).sum()))
        return la.concat(inside), np.sqrt(outside)

    def whole(self, rows: Array) -> Array:
        """Each vector's image, with all its coordinates."""
        return self._op(rows)

    def residuals(
        self, rows: Array, values: Scaled, others: Array, barred: Array | None = None
    ) -> np.ndarray:
        """‖A v − s u‖ for the `rows` v and the `others` u, in units of ``2**exponent``.

        What lies along the orthonormal rows `barred` does not count.
        """
        inside, outside = self(rows)
        inside = inside - la.like(values.at(self.exponent)[:, None], rows) * others
        if barred is not None:
            inside = inside - (inside @ la.dag(barred)) @ barred
        return np.hypot(la.row_norms(inside), outside)


def _amplitudes(train: BlockTT) -> list[Array]:
    """For each bond left of the block, how much of the vectors passes along each direction."""
    centre = unfold(train.block, train.block.shape[1])
    density, amplitudes = centre @ la.dag(centre), []
    for frame in train.left[::-1]:
        amplitudes.append((abs(density.diagonal()) + 100 * la.eps(frame)) ** 0.5)
        density = (frame @ density).reshape(len(frame), -1) @ la.dag(frame.reshape(len(frame), -1))
    return amplitudes[::-1]


def _split_env(mpo: MPO, U: BlockTT, V: BlockTT) -> Env:
    env = Env.edge(mpo)
    for gate, bra, ket, amplitudes in zip(mpo.gates, U.left, V.left, _amplitudes(V)):
        t = push(env.array, (gate,), ket[None])
        basis = bra.reshape(-1, bra.shape[2])
        inside = la.dag(basis) @ t[: len(basis)]
        rest = la.concat([t[: len(basis)] - basis @ inside, t[len(basis) :]])
        scales = la.column_norms(t).reshape(-1, len(amplitudes)) / amplitudes
        rest = la.fewest_rows(rest, scales.reshape(-1))
        env = env.followed_by(la.concat([inside, rest]), gate.shape[1])
    return env


def is_short_ranged(mpo: MPO) -> bool:
    """Whether carrying the rest to the end of each term is cheaper than factoring it."""
    return mpo.reach is not None and max(mpo.row_dims) ** mpo.reach <= 4 * mpo.max_bond


def _short_ranged_env(mpo: MPO, U: BlockTT, V: BlockTT) -> Env:
    """For terms that span few bonds, and U = V.

    A term that has not begun leaves the frames as they are. So the rest holds only terms under
    way, and after `reach` sites it lies in the last channel alone, where factoring it is cheap.
    """
    assert mpo.ends and mpo.reach
    env, last = Env.edge(mpo).array, mpo.ends[1]
    done, under_way = 0 * env[0], list[Array]()
    for gate, ket in zip(mpo.gates, V.left):
        (_, b, _, _), basis = gate.shape, ket.reshape(-1, ket.shape[2])
        ended = [(done @ ket.reshape(len(ket), -1)).reshape(-1, ket.shape[2])]
        if len(under_way) == mpo.reach:
            begun = slice(1, None) if last else slice(-1)
            ended.append(
                push(under_way.pop(0)[:, begun], (gate[:, last, begun][:, None],), ket[None])
            )
        done = la.triangular(la.concat(ended))
        t = push(env, (gate,), ket[None])
        env = la.dag(basis) @ t
        under_way = [*(push(x, (gate,), ket[None]) for x in under_way), t - basis @ env]
        env, *under_way = (x.reshape(len(x), b, -1) for x in (env, *under_way))
    channel = la.eye(env.shape[1], env)[last, :, None]
    return Env(la.concat([env, *under_way, done[:, None] * channel]), 0)


def _short_ranged_blocks(mpo: MPO, U: BlockTT, V: BlockTT) -> Env:
    """The same, block by block."""
    assert mpo.ends
    env, under_way, done = ChargedEnv.edge(mpo), list[ChargedEnv](), list[ChargedEnv]()
    for n, ket in enumerate(V.left):
        ending = [*done, under_way.pop(0)] if len(under_way) == mpo.reach else done
        done = (
            [ChargedEnv.stacked([x.image(mpo, n, ket, True) for x in ending]).factored()]
            if ending
            else []
        )
        image = env.image(mpo, n, ket)
        env, bras = image.within(ket, True)
        rest = {
            key: (p, x - bras[p] @ env.blocks[key][1] if p in bras else x)
            for key, (p, x) in image.blocks.items()
            if key[0] != mpo.ends[0] % mpo.cores[n].shape[3]
        }
        under_way = [
            *(x.image(mpo, n, ket) for x in under_way),
            ChargedEnv(rest, image.rows, image.cols),
        ]
    return Env(np.concatenate([x.dense(mpo, len(V.left)) for x in (env, *under_way, *done)]), 0)


def _squared_env(mpo: MPO, U: BlockTT, V: BlockTT) -> Env:
    env = Env.edge(mpo)
    gram = 0 * env.array[0]
    for gate, bra, ket in zip(mpo.gates, U.left, V.left):
        (i, b, a, _), v = gate.shape, len(ket)
        t = push(env.array, (gate,), ket[None])
        basis = bra.reshape(len(t), -1)
        inside = la.dag(basis) @ t
        rest = t - basis @ inside
        # The Gram matrix takes the site from one side, and then its conjugate from the other.
        half = push(gram.reshape(-1, a, v), (gate,), ket[None]).reshape(a, v, i, -1)
        half = la.permute(gate, 1, 3, 0, 2).conj().reshape(-1, i * a) @ la.permute(
            half, 2, 0, 1, 3
        ).reshape(i * a, -1)
        closing = la.permute(ket, 2, 1, 0).conj().reshape(ket.shape[2], -1)
        gram = (closing @ half.reshape(b, closing.shape[1], -1)).reshape(t.shape[1], -1)
        gram = gram + la.dag(rest) @ rest
        shift = math.frexp(max(float(abs(inside).max()), float(abs(gram.diagonal()).max()) ** 0.5))[
            1
        ]
        unit = 2.0 ** -max(shift, -60)
        env = Env((inside * unit).reshape(len(inside), b, -1), env.exponent + max(shift, -60))
        gram = gram * unit**2
    weights, axes = la.eigh(gram)
    rest = la.dag(axes * abs(weights) ** 0.5).reshape(-1, *env.array.shape[1:])
    return Env(la.concat([env.array, rest]), env.exponent)
