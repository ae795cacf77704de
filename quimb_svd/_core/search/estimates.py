"""Quick looks at an operator: about how large it is, and whether it is Hermitian."""

from ..arrays import Scaled
from ..arrays import linalg as la
from ..networks import MPO, Braket, Environments, Frames, Projected, union
from . import beam


def _window(mpo: MPO, rows: Frames, cols: Frames) -> Projected:
    """The operator within frames for all sites but the last."""
    return Environments.of(
        Braket(MPO(mpo.cores, mpo.exponent) if mpo.charges else mpo, 0, 1), (rows, cols)
    ).projected()


def norm_estimate(mpo: MPO) -> Scaled:
    """A lower bound on the largest singular value, usually within a few percent."""
    found = []
    for by_channel in False, True:
        op = _window(mpo, *beam.heaviest(mpo, 1, 8, 1e-3, by_channel))
        found.append(Scaled(la.host(la.svd(op.images())[1][:1]), op.exponent))
    return max(found, key=lambda value: value.log()[0])


def _terms_over_norm(mpo: MPO) -> float:
    """About how many times the operator's terms outweigh it. Balanced cores have terms near 1."""
    return 1 / (float(norm_estimate(mpo).at(mpo.exponent)[0]) or 1e-300)


def is_rounding(mpo: MPO) -> bool:
    """Whether the terms cancel to zero but for rounding.

    The Frobenius norm alone would overlook a term of low rank beside others that cancel.
    """
    limit = 0.1 / la.eps(mpo.cores[0]) / len(mpo) ** 0.5
    return mpo.cancellation > limit and _terms_over_norm(mpo) > limit


def is_skew_rounding(mpo: MPO) -> bool:
    """Whether A − Aᴴ is no more than the rounding of terms that cancel."""
    if mpo.row_dims != mpo.col_dims:
        return False
    blur = 10 * la.eps(mpo.cores[0]) * len(mpo) ** 0.5
    if mpo.asymmetry > blur * mpo.cancellation:
        return False
    return _window_asymmetry(mpo, 0) <= blur * min(mpo.cancellation, _terms_over_norm(mpo))


def asymmetry(mpo: MPO, limit: float) -> float:
    """The size of A − Aᴴ relative to A. Once it is known to exceed `limit`, that is enough."""
    if mpo.adjoint is mpo:
        return 0.0
    if not mpo.asymmetry <= limit:
        return mpo.asymmetry
    return max(mpo.asymmetry, _window_asymmetry(mpo, limit))


def _window_asymmetry(mpo: MPO, limit: float) -> float:
    """The Frobenius norm overlooks a low-rank term beside one of full rank. A beam sees it."""
    frames = union(*beam.heaviest(mpo, 1, 6, 1e-3, by_channel=True))
    window = _window(mpo, frames, frames)
    dense = window.images()
    size, skew = float(abs(dense).max()), float(abs(dense - la.dag(dense)).max())
    if skew > limit * size:  # the window may have missed the operator, and hold only rounding
        size = max(size, float(norm_estimate(mpo).at(window.exponent)[0]))
    return skew / (size or 1.0)
