"""True residuals, with no cancellation."""

import numpy as np

from . import linalg as la
from .chain import Chain
from .environments import Env, Projected, push
from .linalg import Array, Scaled
from .train import Train, mirrored


class Image:
    """A·V in orthonormal coordinates, the first of which are those of U's frames.

    Each site splits the image into its part in U's frame and the rest, and only the rest is
    factored. Nothing is squared, so ‖Av − su‖ is accurate to rounding in A·v itself.
    """

    def __init__(self, chain: Chain, U: Train, V: Train) -> None:
        site = len(U.left)
        left = _split_env(chain, U.left, V.left)
        right = _split_env(chain.mirror, mirrored(U.right), mirrored(V.right))
        self._op = Projected(chain, slice(site, site + 1), left, right)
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

    def residuals(self, rows: Array, values: Scaled, others: Array) -> np.ndarray:
        """‖A v − s u‖ for each of the `rows` v and the `others` u, in units of ``2**exponent``."""
        inside, outside = self(rows)
        expected = la.like(values.at(self.exponent)[:, None], rows) * others
        return np.hypot(la.row_norms(inside - expected), outside)


def _split_env(chain: Chain, bras: list[Array], kets: list[Array]) -> Env:
    env = Env.edge(chain)
    for gate, bra, ket in zip(chain.gates, bras, kets):
        t = push(env.array, (gate,), ket[None])
        basis = bra.reshape(-1, bra.shape[2])
        inside = la.dag(basis) @ t[: len(basis)]
        rest = la.concat([t[: len(basis)] - basis @ inside, t[len(basis) :]])
        rest = la.fewest_rows(rest, la.column_norms(t))
        env = env.followed_by(la.concat([inside, rest]), gate.shape[1])
    return env
