"""Whether a saved result belongs to the problem at hand, whatever its rounding and gauge.

A checkpoint holds the operator and the `orthogonal_to` vectors themselves, since no few numbers
can show a term of low rank beside a sum of local ones. A file from `save` has only such numbers.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._core.networks import MPO, MPS, AppliedOperator, Sketch, contract_overlaps, shift_to_end
from .._core.prepare import balance, estimates, form_direct_sum, spread
from .._core.problems import Question
from .._core.sweep import Stream
from .._core.tensors import Noise, to_common_units
from .._core.tensors import linalg as la
from .._input import fingerprint
from .._input.operator import Operator
from .._output import files
from .._output.formats import number_tensors
from .guesses import read_guess

SAME_SPAN = 1e-3
"""Two sets of `orthogonal_to` vectors count as the same if the sine of their angle is below this.
They often come from a run that is repeated too."""


def add_witnesses(
    contents: files.Contents, operator: Operator, question: Question
) -> files.Contents:
    """Add the operator and the `orthogonal_to` vectors, which identify a checkpoint's problem."""
    arrays = contents.arrays | number_tensors("operator", [*map(la.to_host, operator.mpo.cores)])
    if (given := _find_given_vectors(question)) is not None:
        arrays |= number_tensors("orthogonal_to", given.tensors)
    return files.Contents(contents.header | {"operator_exponent": operator.mpo.exponent}, arrays)


def make_refusal(path: Path, reason: str, more: str = "") -> ValueError:
    return ValueError(
        f"The checkpoint {path} {reason}. It was left as it is: choose another path, or delete "
        f"it.{more}"
    )


def check(
    path: Path,
    contents: files.Contents,
    saved: Any,
    operator: Operator,
    question: Question,
    fields: dict[str, Any],
) -> bool:
    """Raise if the result is of another problem. Return whether it is surely of this one."""
    asked = [
        ("sigma", getattr(saved, "sigma", None), question.sigma),
        ("sector", saved._sector, fields["_sector"]),
        ("orthogonal_to", saved._excluded, fields["_excluded"]),
    ]
    for name in (name for name, theirs, ours in asked if theirs != ours):
        raise make_refusal(path, f"is for another {name}")
    is_whole = "operator_exponent" in contents.header
    same_bits = saved._fingerprint == operator.fingerprint.digest
    try:
        same = same_bits or (
            _equals_stored(contents, saved, operator)
            if is_whole
            else _is_rebuilt(saved, operator, question)
        )
        same_vectors = same and _excludes_the_same(contents, saved, question)
    except files.DAMAGE as error:
        raise files.make_damage_error(path) from error
    if not same:
        raise make_refusal(path, "belongs to another operator")
    if not same_vectors:
        raise make_refusal(path, "is for another orthogonal_to")
    which = question.which if question.sigma is None else "nearest"
    if (saved.V.k, saved.which) != (question.k, which):
        more = " To build on it, pass p0=quimb_svd.load(path)."
        raise make_refusal(path, f"is for k={saved.V.k} and which={saved.which!r}", more)
    return is_whole or (same_bits and _find_given_vectors(question) is None)


def _read_stored(contents: files.Contents, name: str) -> list[np.ndarray]:
    count = sum(key.startswith(f"{name}.") for key in contents.arrays)
    return [la.to_double(contents.arrays[f"{name}.{n}"]) for n in range(count)]


def _equals_stored(contents: files.Contents, saved: Any, operator: Operator) -> bool:
    """Return whether the operator is the file's but for rounding, in the spectral norm."""
    mpo, allowed = operator.mpo, fingerprint.allow_difference(operator.mpo)
    ours, theirs = [*map(la.to_double, mpo.cores)], _read_stored(contents, "operator")
    shapes = [x.shape[1:3] for x in ours]
    if shapes != [x.shape[1:3] for x in theirs]:
        return False
    if not fingerprint.are_alike(operator.fingerprint.probes, saved._probes, allowed):
        return False
    theirs = spread([-theirs[0], *theirs[1:]], contents.header["operator_exponent"] - mpo.exponent)
    cores, exponent = balance(form_direct_sum([dict(enumerate(x)) for x in (ours, theirs)], shapes))
    difference = MPO(cores, exponent + mpo.exponent)
    norms = (estimates.estimate_norm(x, estimates.choose_roomy_width(x)) for x in (difference, mpo))
    apart, size = to_common_units(*norms)
    return bool(apart[0] <= allowed * size[0])


def _find_given_vectors(question: Question) -> MPS | None:
    """Return an orthonormal basis of the `orthogonal_to` vectors, on the host, block last."""
    deflation = question.deflation
    given = deflation.left_vectors if question.is_transposed else deflation.vectors
    return None if given is None else shift_to_end(given.upright.to_dense().map(la.to_double))


def _excludes_the_same(contents: files.Contents, saved: Any, question: Question) -> bool:
    ours, theirs = _find_given_vectors(question), _read_stored(contents, "orthogonal_to")
    if ours is None:
        return not theirs
    if not theirs:  # all that can be asked is that the saved vectors avoid ours
        V = read_guess(saved.V, question.mpo)[1].map(la.to_double)
        return bool(la.norm(contract_overlaps(V, ours)) <= SAME_SPAN * la.norm(V.block))
    cosines = la.svd(contract_overlaps(MPS(theirs[:-1], theirs[-1], []), ours))[1]
    same_count = len(theirs[-1]) == len(ours.block)
    return bool(
        same_count and 1 - cosines[-1] ** 2 <= max(SAME_SPAN**2, 10 * question.precision.rounding)
    )


def _is_rebuilt(saved: Any, operator: Operator, question: Question) -> bool:
    """Return whether the operator differs by rounding alone from that of a file which lacks it.

    The probes see every term of high rank. The saved vectors see the terms of low rank that
    shaped them, and in format 1 they are the only witness.
    """
    mpo, allowed = operator.mpo, fingerprint.allow_difference(operator.mpo)
    try:
        U, V = read_guess((getattr(saved, "U", saved.V), saved.V), mpo)
    except ValueError:  # other sites
        return False
    assert U is not None
    if saved.which == "SM" and question.is_transposed:
        mpo, U, V = mpo.adjoint, V, U
    U, V = (shift_to_end(x) for x in (U, V))
    U, V = (x.with_rows(la.normalize_rows(x.rows)) for x in (U, V))
    sketch = Sketch(Noise((question.seed, Stream.SKETCH), mpo.cores[0]))
    applied = AppliedOperator(mpo, U, V, None if saved.which == "SM" else sketch)
    inside, outside = applied.apply_inside(V.rows), applied.measure_outside(V.rows)
    if saved.which == "SM":
        values = np.hypot(la.row_norms(inside), outside)
    else:
        values = la.to_host((U.rows.conj() * inside).sum(1))
    with np.errstate(over="ignore"):
        if saved.kind == "svd":
            expected, values = np.exp(saved.log_s - applied.exponent * math.log(2)), abs(values)
        else:
            expected = np.ldexp(saved.w.astype(float) - (saved.sigma or 0), -applied.exponent)
    scale = max(abs(values).max(), question.norm.at(applied.exponent)[0] if question.norm else 0)
    slack = np.ldexp(saved.residuals.astype(float), -applied.exponent) * (saved.which == "SM")
    if not (abs(values - expected) <= allowed * scale + slack).all():
        return False
    if not len(saved._probes):
        return bool(abs(values).max() > 1e4 * allowed * scale)  # zeros would witness nothing
    return fingerprint.are_alike(operator.fingerprint.probes, saved._probes, allowed)
