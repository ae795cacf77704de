"""From the user's operator and options to a question and a request that are known to make sense."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import quimb.tensor as qtn

from .._core.networks import MPO
from .._core.prepare import DEFAULT_TOL, estimates, hermiticity, sparsify
from .._core.problems import Question, square_if_quicker
from .._core.run import Method, Request
from .._core.tensors import linalg as la
from .._input.charge import impose_sector, list_charges
from .._input.given import Given
from .._input.operator import read_operator
from .._input.options import Options
from .._input.padding import move_padding
from .._output.outcome import Posed
from .deflation import read_deflation

LOOSEST = 0.01
"""An operator that breaks a charge or Hermiticity by more than this is refused at any tolerance."""
COMPRESSED = 1e-3
"""quimb's default compression may break them by this much, on up to some thousand sites."""
UNASKED = 0.1
"""This part of the accuracy may go into using charges that the user did not name."""


def pose_question(given: Given, o: Options, lenient: bool) -> Posed:
    """Prepare the operator, and check that the options make sense for it.

    If `lenient`, the operator may break Hermiticity or a charge as much as a compression does.
    """
    # Blocks of a few entries each are work for the host.
    on_host = bool(charges := (*given.sector, *(o.sector or ())))
    if _is_complex(o.orthogonal_to):  # Then the vectors are complex, even for a real operator.
        dtype = np.result_type(given.cores[0], np.complex64)
        given = given._replace(cores=[core.astype(dtype) for core in given.cores])
    asked_tol = None if o.tol == math.inf and o.value_tol is None else o.tol
    tol = DEFAULT_TOL if asked_tol is None else asked_tol
    given = given if o.sigma is None else given.shift(1, -o.sigma)
    given, padding_value = move_padding(given, o.which, o.k)
    operator = read_operator(given, tol, on_host)._replace(padding_value=padding_value)

    question = Question(operator.mpo, o.k, o.which, o.sigma, seed=o.seed)
    accuracy = _find_harmless_change(operator.mpo, tol, o.value_tol)
    allowed = max(accuracy, COMPRESSED) if lenient else accuracy
    if question.is_eigen:
        operator = operator._replace(asymmetry=_check_hermitian(operator.mpo, allowed))
    mpo, total = sparsify(operator.mpo), None
    if sector := list_charges(charges, operator.layout.sites, mpo):
        mpo, total = impose_sector(mpo, sector, question.is_eigen, allowed)
    question = replace(question, mpo=mpo, sector=total)
    if o.orthogonal_to is not None:
        question = replace(question, deflation=read_deflation(question, o.orthogonal_to, tol))
    _check_room(question)

    # A class may be asked for any accuracy later, so it drops nothing of its own accord.
    unasked = 0.0 if asked_tol is None else UNASKED * accuracy
    fields = {
        "_sector": sector,
        "_excluded": question.deflation.count,
        "_index_names": [*given.index_names],
    }
    return Posed(operator, question, unasked if question.seeks_charges else None, fields)


def make_request(posed: Posed, o: Options) -> Request:
    """Choose the problem to sweep, and the method."""
    question, is_named = posed.question, o.method != "auto"
    method = Method(
        sites=2 if o.method.startswith("mals") else 1,
        random_start=o.init == "random",
        search=o.search,
        # Who names a method wants its sweeps. The smallest values have no other method to name.
        exact_start=o._exact_start and (not is_named or o.which == "SM"),
        published=is_named and o.init == "random" and o.local_solver == "arpack",
    )
    cheapest = question.choose_cheapest(trust_sign=not method.random_start)
    problem = question.choose_swept(cheapest, o.method, o.local_solver)
    quicker = square_if_quicker if problem is cheapest and not is_named else None
    return Request(problem, cheapest, o.k, method, posed.charge_tolerance, quicker)


def _is_complex(states: Any) -> bool:
    states = states if isinstance(states, list | tuple) else [states]
    arrays = (x for tn in states if isinstance(tn, qtn.TensorNetwork) for x in tn.arrays)
    return any("complex" in str(x.dtype) and bool(x.imag.any()) for x in arrays)


def _find_harmless_change(mpo: MPO, tol: float, value_tol: float | None) -> float:
    """Return the change of the operator, relative to its norm, that the tolerances let pass."""
    if value_tol is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            tol = min(tol, value_tol / estimates.estimate_norm(mpo).at(0)[0])
    return float(min(tol, LOOSEST))


def _check_hermitian(mpo: MPO, allowed: float) -> float:
    """Return the size of H − Hᴴ relative to H. It raises if that is more than `allowed`."""
    limit = max(la.eps(mpo.cores[0]) ** 0.5, allowed)
    if (size := hermiticity.measure_asymmetry(mpo, limit)) <= limit:
        return size
    if hermiticity.is_skew_rounding(mpo):
        return 0.0
    # The first measurement stopped once it passed the limit, and the message needs the size.
    size = hermiticity.measure_asymmetry(mpo, LOOSEST)
    square = mpo.row_dims == mpo.col_dims
    reason = f"H − Hᴴ is about {size:.1e} of H" if square else "its sites are not square"
    cure = "Raise the tol of eigsh above that, or use" if size < LOOSEST else "Use"
    raise ValueError(
        f"The operator is not Hermitian: {reason}. {cure} svds for its singular values."
    )


def _check_room(question: Question) -> None:
    """Raise if there are fewer than k vectors to find."""
    (rows, cols), deflation, taken = question.shape, question.deflation, question.deflation.count
    if question.sector is not None and not rows:
        raise ValueError("The operator takes this sector to an empty one. Choose another total.")
    room = min(rows, cols - taken)
    if question.is_transposed and deflation.left_vectors:
        room = min(rows - taken, cols - (taken := deflation.left_count))
    if question.k > room:
        space = f"a {rows} × {cols} matrix"
        if question.sector is not None:
            image = f" and whose image's is {rows}" if rows != cols else ""
            space = f"this sector, whose size is {cols}{image}"
        beside = f", beside the {taken} of orthogonal_to" if taken else ""
        raise ValueError(f"k={question.k} is too many for {space}{beside}. Lower k.")
