"""From the user's operator to the solver's own."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import autoray as ar

from .._core.networks import MPO
from .._core.prepare import DEFAULT_TOL, balance, estimates, to_regular_form
from .._core.tensors import Array, Scaled
from .arrays import to_library_of
from .cores import Layout
from .fingerprint import Fingerprint, compute_probes, digest
from .given import read_given


class Operator(NamedTuple):
    """The user's operator as the core takes it, with what the result needs to know of it."""

    mpo: MPO
    layout: Layout
    example: Array
    """This array has the library and the device that the results belong on."""
    fingerprint: Fingerprint
    cancelled: Scaled | None
    """If its terms left only rounding, then `mpo` is zero and this is the size of that rounding."""
    cyclic: bool
    asymmetry: float = 0.0
    """This is the size of H − Hᴴ relative to H, if it is taken for Hermitian all the same."""
    padding_value: float | None = None
    """This is the singular value of any padding that could not be moved out of the way."""
    conversion_error: float = 0.0
    """This is how far it is from the matrix that it was made from, relative to its norm."""


def read_operator(A: Any, tol: float = DEFAULT_TOL, on_host: bool = False) -> Operator:
    """Check an operator and bring it into the solver's form. `A` is left as it is."""
    given = read_given(A)
    (cores, exponent), example = balance(given.cores), given.example
    whole, fraction = divmod(given.exponent * math.log2(10), 1)
    cores[0] = cores[0] * 2**fraction
    exponent += int(whole)
    fingerprint = Fingerprint(digest(given.cores, given.exponent), compute_probes(cores, exponent))
    # JAX compiles every new shape, and a sweep meets thousands. So NumPy does its work.
    if not on_host and ar.infer_backend(example) != "jax":
        cores = [to_library_of(core, example) for core in cores]
    mpo = MPO(cores, exponent)
    cancelled = estimates.detect_cancellation(mpo)
    if not cancelled and given.log_rounding > -math.inf:
        mpo, cancelled = _allow_for_rounding(mpo, given.log_rounding)
    if cancelled:
        mpo = MPO([0 * core[:1, :, :, :1] for core in cores])
    mpo = to_regular_form(mpo, tol)
    operator = Operator(mpo, given.layout, example, fingerprint, cancelled, given.cyclic)
    if given.log_error == -math.inf or cancelled:
        return operator
    log_part = given.log_error * math.log(2) - estimates.estimate_norm(mpo).log()[0]
    return operator._replace(conversion_error=math.exp(min(log_part, 100)))


def _allow_for_rounding(mpo: MPO, log_rounding: float) -> tuple[MPO, Scaled | None]:
    """Allow for the rounding of terms that were added up. Return it too, if that is all."""
    rounding = Scaled.from_log2(log_rounding)
    log_part = float(rounding.log()[0] - estimates.estimate_norm(mpo).log()[0])
    if log_part > 0:
        return mpo, rounding
    return replace(mpo, operator_error=math.exp(log_part)), None
