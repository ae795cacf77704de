"""From the user's operator and options to a request that is known to make sense."""

import math
from typing import Any

import numpy as np
import quimb.tensor as qtn

from .._core.networks import MPO
from .._core.prepare import estimates, hermiticity, sparsify
from .._core.run import DEFAULT_TOL, Request
from .._core.sweep import Singular
from .._core.tensors import linalg as la
from .._input.charge import in_sector_form, listed
from .._input.given import Given
from .._input.operator import Operator, read_operator
from .._input.options import Options
from .._input.padding import move_padding
from .excluded import with_excluded

LOOSEST = 0.01
"""A larger breach of a charge or of Hermiticity is refused at any tolerance."""
COMPRESSED = 1e-3
"""The breach that quimb's default compression may leave, on up to some thousand sites."""
UNASKED = 0.1
"""The part of the accuracy that may go into using charges that the user did not name."""


def requested(given: Given, o: Options, lenient: bool) -> tuple[Operator, Request, dict[str, Any]]:
    """The operator, the request, and the fields in which a result records the question."""
    # Blocks of a few entries each are work for the host.
    on_host = bool(charges := (*given.sector, *(o.sector or ())))
    if _is_complex(o.orthogonal_to):  # then the vectors are complex, even for a real operator
        dtype = np.result_type(given.cores[0], np.complex64)
        given = given._replace(cores=[core.astype(dtype) for core in given.cores])
    asked_tol = None if o.tol == math.inf and o.value_tol is None else o.tol
    tol = DEFAULT_TOL if asked_tol is None else asked_tol
    given = given if o.sigma is None else given.shifted(1, -o.sigma)
    given, padding_value = move_padding(given, o.which, o.k)
    operator = read_operator(given, tol, on_host)._replace(padding_value=padding_value)
    mpo, total, eigen = operator.mpo, None, o.which in ("SA", "LA") or o.sigma is not None
    accuracy = _accuracy(mpo, tol, o.value_tol)
    allowed = max(accuracy, COMPRESSED) if lenient else accuracy
    if eigen:
        operator = operator._replace(asymmetry=_checked_asymmetry(mpo, allowed))
    mpo = sparsify(mpo)
    if sector := listed(charges, operator.layout.sites, mpo):
        mpo, total = in_sector_form(mpo, sector, eigen, allowed)
    asked = o.k, o.which, o.method, o.init, o.local_solver, o.search, o.seed
    # A class may be asked for any accuracy later, so it drops nothing of its own accord.
    breach = 0.0 if asked_tol is None else UNASKED * accuracy
    request = Request(mpo, *asked, total, breach, sigma=o.sigma, exact_start=o._exact_start)
    if o.orthogonal_to is not None:
        request = with_excluded(request, o.orthogonal_to, tol)
    _check_room(request)
    question = {
        "_sector": sector,
        "_excluded": len(request.excluded.block) if request.excluded else 0,
        "_index_names": [*given.index_names],
    }
    return operator, request, question


def _is_complex(states: Any) -> bool:
    states = states if isinstance(states, list | tuple) else [states]
    arrays = (x for tn in states if isinstance(tn, qtn.TensorNetwork) for x in tn.arrays)
    return any("complex" in str(x.dtype) and bool(x.imag.any()) for x in arrays)


def _accuracy(mpo: MPO, tol: float, value_tol: float | None) -> float:
    """The change of the operator, relative to its norm, that the tolerances let pass."""
    if value_tol is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            tol = min(tol, value_tol / estimates.estimate_norm(mpo).at(0)[0])
    return float(min(tol, LOOSEST))


def _checked_asymmetry(mpo: MPO, allowed: float) -> float:
    """The size of H − Hᴴ relative to H."""
    limit = max(la.eps(mpo.cores[0]) ** 0.5, allowed)
    if (size := hermiticity.measure_asymmetry(mpo, limit)) <= limit:
        return size
    if hermiticity.is_skew_rounding(mpo):
        return 0.0
    size = hermiticity.measure_asymmetry(
        mpo, LOOSEST
    )  # the first look stopped once it passed the limit
    square = mpo.row_dims == mpo.col_dims
    reason = f"H − Hᴴ is about {size:.1e} of H" if square else "its sites are not square"
    cure = "Raise the tol of eigsh above that, or use" if size < LOOSEST else "Use"
    raise ValueError(
        f"The operator is not Hermitian: {reason}. {cure} svds for its singular values."
    )


def _check_room(request: Request) -> None:
    rows, cols = Singular(request.mpo, "LM", sector=request.sector).shape
    taken = len(request.excluded.block) if request.excluded else 0
    if request.sector is not None and not rows:
        raise ValueError("The operator takes this sector to an empty one. Choose another total.")
    room = min(rows, cols - taken)
    if request.transposed and request.excluded_left:
        room = min(rows - taken, cols - (taken := len(request.excluded_left.block)))
    if request.k > room:
        space = f"a {rows} × {cols} matrix"
        if request.sector is not None:
            space = f"this sector, whose size is {cols}" + f" and whose image's is {rows}" * (
                rows != cols
            )
        beside = f", beside the {taken} of orthogonal_to" * bool(taken)
        raise ValueError(f"k={request.k} is too many for {space}{beside}. Lower k.")
