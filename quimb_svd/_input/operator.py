"""From a quimb MPO to the solver's own."""

import math
from typing import Any, NamedTuple

import autoray as ar
import numpy as np

from .._core.networks import MPO, balanced, regular_form
from .._core.search import estimates
from .._core.tensors import Array, Scaled
from .arrays import example_array, to_library_of
from .cores import Layout, operator_cores
from .fingerprint import Fingerprint, digest, probes


class Operator(NamedTuple):
    mpo: MPO
    layout: Layout
    example: Array
    """An array of the library and device that the results belong on."""
    fingerprint: Fingerprint
    cancelled: Scaled | None
    """If its terms left only rounding, so that `mpo` is zero: the size of that rounding."""


def read_operator(A: Any, tol: float = 1e-6, on_host: bool = False) -> Operator:
    """Check an MPO and bring it into the solver's form. `A` is left as it is."""
    given, example = operator_cores(A), to_library_of(np.zeros(1), example_array(A))
    cores, exponent = balanced(given)
    whole, fraction = divmod(float(A.exponent) * math.log2(10), 1)
    cores[0] = cores[0] * 2**fraction
    exponent += int(whole)
    fingerprint = Fingerprint(digest(given, float(A.exponent)), probes(cores, exponent))
    # JAX compiles every new shape, and a sweep meets thousands. So NumPy does its work.
    if not on_host and ar.infer_backend(example) != "jax":
        cores = [to_library_of(core, example) for core in cores]
    mpo = MPO(cores, exponent)
    if cancelled := estimates.mere_rounding(mpo):
        mpo = MPO([0 * core[:1, :, :, :1] for core in cores])
    return Operator(regular_form(mpo, tol), Layout.of(A), example, fingerprint, cancelled)
