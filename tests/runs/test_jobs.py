"""The jobs of the benchmarks: their true values, and what the solver makes of them by default."""

import numpy as np
import pytest
import scipy.linalg
from jobs import further, tuned
from numpy.testing import assert_allclose

SMALL = {
    "gradient": 3,
    "noisy_layer": 4,
    "periodic_flow": 4,
    "dephased_chain": 4,
    "leaky_encoder": 6,
}
MEDIUM = {
    "gradient": 7,
    "noisy_layer": 7,
    "periodic_flow": 10,
    "dephased_chain": 6,
    "advection": 20,
}
JOBS = [x for x in tuned.JOBS + further.JOBS if x not in (tuned.hatano_nelson, tuned.resolvent)]


@pytest.mark.parametrize("make", JOBS)
def test_the_true_values_are_those_of_a_dense_svd(make):
    n = SMALL.get(make.__name__, 8)
    A, known, options = make(np.random.default_rng(0), n)
    M, options = sum(x.to_dense() for x in (A if isinstance(A, list) else [A])), options or {}
    if "sector" in options:
        members = [x for x in range(2**n) if x.bit_count() == n // 3]
        M = M[np.ix_(members, members)]
    values = scipy.linalg.svdvals(M)[:: -1 if "which" in options else 1]
    assert_allclose(known, values[: len(known)], rtol=1e-10)


@pytest.mark.parametrize("make", JOBS)
def test_each_value_has_six_digits(make):
    job = make(np.random.default_rng(1), MEDIUM.get(make.__name__, 16))
    assert_allclose(job.solve(), job.known, rtol=1e-6)


@pytest.mark.parametrize("make", [tuned.hatano_nelson, tuned.resolvent])
def test_so_have_those_that_are_known_at_one_size_only(make):
    job = make(np.random.default_rng(1))
    assert_allclose(job.solve(), job.known, rtol=1e-6)
