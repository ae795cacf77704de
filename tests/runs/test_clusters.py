"""Ends of a spectrum at which the values lie far closer than iterating can resolve."""

import matrices
import numpy as np
import pytest
from matrices import laplacian, laplacian_values
from numpy.testing import assert_allclose

import quimb_svd as qs


@pytest.mark.parametrize("method", ["auto", "mals"])
def test_lowest_modes_of_the_laplacian(method):
    result = qs.eigsh(laplacian(16), 4, tol=1e-12, method=method)
    assert_allclose(result.w, laplacian_values(16, 4), rtol=1e-5)


@pytest.mark.parametrize("method", ["auto", "als"])
def test_largest_values_of_the_laplacian(method):
    result = qs.svds(laplacian(16), 3, tol=1e-11, method=method)
    assert_allclose(4 - result.s, laplacian_values(16, 3), rtol=1e-4)


def test_smallest_values_of_the_summation_matrix():
    result = qs.svds(matrices.summation(12), 3, which="SM", tol=1e-10)
    assert_allclose(result.s, matrices.summation_values(12, 2**12)[:-4:-1], rtol=1e-12)


def test_levels_of_a_harmonic_oscillator():
    x = np.linspace(-10, 10, 2**13)
    H = laplacian(13) * (0.5 / (x[1] - x[0]) ** 2) + qs.operators.diag(x**2 / 2)
    assert_allclose(qs.eigsh(H, 5, tol=1e-10).w, np.arange(5) + 0.5, rtol=1e-5)


def test_a_flat_band_of_domain_walls():
    result = qs.eigsh(matrices.ising(40, 0.1), 4)
    assert_allclose(result.w, matrices.ising_energies(40, 4, 0.1), rtol=1e-8)
