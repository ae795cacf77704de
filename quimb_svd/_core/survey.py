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


def _terms_over_norm(chain: Chain) -> float:
    """About how many times the operator's terms outweigh it. Balanced cores have terms near 1."""
    return 1 / (float(norm_estimate(chain).at(chain.exponent)[0]) or 1e-300)


def is_rounding(chain: Chain) -> bool:
    """Whether the terms cancel to zero but for rounding.

    The Frobenius norm alone would overlook a term of low rank beside others that cancel.
    """
    limit = 0.1 / la.eps(chain.cores[0]) / len(chain) ** 0.5
    return chain.cancellation > limit and _terms_over_norm(chain) > limit


def is_skew_rounding(chain: Chain) -> bool:
    """Whether A − Aᴴ is no more than the rounding of terms that cancel."""
    if chain.row_dims != chain.col_dims:
        return False
    blur = 10 * la.eps(chain.cores[0]) * len(chain) ** 0.5
    if chain.asymmetry > blur * chain.cancellation:
        return False
    return _window_asymmetry(chain, 0) <= blur * min(chain.cancellation, _terms_over_norm(chain))


def asymmetry(chain: Chain, limit: float) -> float:
    """The size of A − Aᴴ relative to A. Once it is known to exceed `limit`, that is enough."""
    if chain.adjoint is chain:
        return 0.0
    if not chain.asymmetry <= limit:
        return chain.asymmetry
    return max(chain.asymmetry, _window_asymmetry(chain, limit))


def _window_asymmetry(chain: Chain, limit: float) -> float:
    """The Frobenius norm overlooks a low-rank term beside one of full rank. A beam sees it."""
    frames = union(*beam.heaviest(chain, 1, 6, 1e-3, by_channel=True))
    window = _window(chain, frames, frames)
    dense = window.images()
    size, skew = float(abs(dense).max()), float(abs(dense - la.dag(dense)).max())
    if skew > limit * size:  # the window may have missed the operator, and hold only rounding
        size = max(size, float(norm_estimate(chain).at(window.exponent)[0]))
    return skew / (size or 1.0)
