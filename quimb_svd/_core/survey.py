"""Quick looks at an operator: about how large it is, and whether it is Hermitian."""

from . import beam
from . import linalg as la
from .chain import Chain
from .environments import Env, Projected, grow
from .linalg import Scaled
from .train import union


def _window(chain: Chain, rows: beam.Frames, cols: beam.Frames) -> Projected:
    """The operator within frames for all sites but the last."""
    env = edge = Env.edge(chain)
    for gate, bra, ket in zip(chain.gates, rows, cols):
        env = grow(env, gate, bra, ket)
    return Projected(chain, slice(len(rows), None), env, edge)


def norm_estimate(chain: Chain) -> Scaled:
    """A lower bound on the largest singular value, usually within a few percent."""
    found = []
    for by_channel in False, True:
        op = _window(chain, *beam.heaviest(chain, 1, 8, 1e-3, by_channel))
        found.append(Scaled(la.host(la.svd(op.images())[1][:1]), op.exponent))
    return max(found, key=lambda value: value.log()[0])


def asymmetry(chain: Chain, limit: float) -> float:
    """The size of A − Aᴴ relative to A. Once it is known to exceed `limit`, that is enough."""
    if chain.adjoint is chain:
        return 0.0
    if not chain.asymmetry <= limit:
        return chain.asymmetry
    # The Frobenius norm overlooks a low-rank term beside one of full rank.
    frames = union(*beam.heaviest(chain, 1, 6, 1e-3, by_channel=True))
    window = _window(chain, frames, frames)
    dense = window.images()
    size, skew = float(abs(dense).max()), float(abs(dense - la.dag(dense)).max())
    if skew > limit * size:  # the window may have missed the operator, and hold only rounding
        size = max(size, float(norm_estimate(chain).at(window.exponent)[0]))
    return max(chain.asymmetry, skew / (size or 1.0))
