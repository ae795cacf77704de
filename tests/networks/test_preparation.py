"""Preparing an operator loses no term, and what it does drop counts toward the residual."""

import matrices
import models
import numpy as np
import pytest
import quimb.tensor as qtn
from helpers import check_honest, dense, entry, product, regauged
from matrices import cores_of, direct_sum
from models import NUMBER, ONE, X, Z

import quimb_svd as qs
from quimb_svd._core.prepare import hermiticity
from quimb_svd._core.prepare.hermiticity import equals_adjoint
from quimb_svd._core.prepare.sparsity import sparsify
from quimb_svd._input.operator import read_operator


def prepared_entry(A, i, j):
    mpo = read_operator(A).mpo
    return entry(qs.operators.from_cores(mpo.cores), i, j) * 2.0**mpo.exponent


def graded_well(sites, first, last, ratio):
    """ΣN, and a term that lowers the vacuum to −5 though it has almost no Frobenius weight."""
    factors = [np.diag([1, ratio]) if first <= n < last else ONE for n in range(sites)]
    factors[first] = -5 * factors[first]
    return direct_sum(cores_of(models.pairwise_sum([NUMBER] * sites, [])), product(factors))


@pytest.mark.parametrize("gauge", [lambda A: A, regauged], ids=["plain", "mixed"])
@pytest.mark.parametrize("ratio", [0.64, 0.3, 0])
@pytest.mark.parametrize(("sites", "first", "last"), [(340, 0, 340), (700, 30, 650)])
def test_a_long_product_keeps_its_size(gauge, ratio, sites, first, last):
    assert prepared_entry(gauge(graded_well(sites, first, last, ratio)), 0, 0) == pytest.approx(-5)


@pytest.mark.parametrize("sector", [None, qs.Charge([0, 1], 0, modulo=2)])
def test_the_lowest_level_lies_in_such_a_term(sector):
    assert qs.eigsh(graded_well(340, 0, 340, 0.64), 1, sector=sector).w[0] == pytest.approx(-5)


def test_a_long_product_does_not_underflow_in_single_precision():
    A = graded_well(1500, 0, 1500, 0.64).astype("float32")
    assert prepared_entry(A, 0, 0) == pytest.approx(-5, rel=1e-3)


def test_a_long_product_that_breaks_a_charge_is_seen():
    flip = product([X] + [np.diag([1, 0.64])] * 399)
    with pytest.raises(ValueError, match="does not conserve"):
        qs.DMRG1(direct_sum(cores_of(models.heisenberg(400)), flip), sector=qs.Charge([0, 1], 1))


def test_a_sum_of_two_gauges_keeps_both_parts():
    H = direct_sum(cores_of(regauged(models.heisenberg(400))), cores_of(matrices.ising(400)))
    assert prepared_entry(H, 0, 0) == pytest.approx(399 / 4 - 399)
    assert prepared_entry(H, 2**200, 0) == pytest.approx(-1)


def test_a_tiny_term_that_is_dropped_counts_toward_the_residual():
    H = models.pairwise_sum([Z] * 8, [(5e-12 * X, ONE)])
    for result in (
        qs.eigsh(H, 1, sector=qs.Charge([0, 1], 0)),
        qs.svds(H, 1, which="SM", sector=qs.Charge([0, 1], 0), init="random"),
    ):
        v = dense(result.V)
        assert result.residuals[0] >= np.linalg.norm(dense(H) @ v - 8 * v) > 1e-11


def one_way(sites, bond):
    """I + 3 |a><0| for a random unit a, which no product state overlaps much."""
    a = matrices.random_cores(sites, bond, np.random.default_rng(0))
    term = [np.einsum("aib,j->aijb", core, [1.0, 0]) for core in a]
    return direct_sum(product([ONE] * sites), [3 * term[0], *term[1:]])


@pytest.mark.parametrize("gauge", [lambda A: A, regauged], ids=["plain", "mixed"])
def test_a_one_way_term_of_low_rank_is_not_hermitian(gauge):
    with pytest.raises(ValueError, match="not Hermitian"):
        qs.eigsh(gauge(one_way(220, 24)), 1)


def test_the_sparse_gauge_loses_no_entangled_term_of_low_rank():
    a = matrices.random_cores(200, 6, np.random.default_rng(0))
    term = [np.einsum("aib,cjd->acijbd", x, x).reshape(len(x) ** 2, 2, 2, -1) for x in a]
    H = direct_sum(cores_of(models.heisenberg(200)), [-200 * term[0], *term[1:]])
    mpo, left = sparsify(read_operator(H).mpo), np.ones((1, 1, 1))
    for core, x in zip(mpo.cores, a):
        left = np.einsum("uav,uiw,aijb,vjx->wbx", left, x, core, x, optimize=True)
    assert left.item() * 2.0**mpo.exponent < -200 + 199 / 4


@pytest.mark.parametrize("gauge", [lambda A: A, regauged], ids=["plain", "mixed"])
def test_a_long_range_shrinks_to_its_rank_and_keeps_a_weak_projector(gauge):
    J, bits = models.couplings("power3", 28), np.random.default_rng(0).integers(2, size=28)
    well = [np.diag([1.0 - x, x]) for x in bits]
    H = direct_sum(cores_of(models.coupled(J)), product([1e-4 * well[0], *well[1:]]))
    mpo = sparsify(read_operator(gauge(H)).mpo)
    path = np.linalg.multi_dot([core[:, x, x] for core, x in zip(mpo.cores, bits)])
    assert mpo.max_bond <= 45 and mpo.operator_error < 1e-10  # it is built with 84
    known = (bits - 0.5) @ J @ (bits - 0.5) + 1e-4
    assert path.item() * 2.0**mpo.exponent == pytest.approx(known, abs=1e-10)


def test_its_norm_is_not_an_eigenvalue():
    assert qs.norm(one_way(150, 3)) == pytest.approx((3 + 13**0.5) / 2)


def test_both_residuals_are_measured_unless_the_operator_is_surely_hermitian(monkeypatch):
    assert not equals_adjoint(read_operator(one_way(220, 24)).mpo)
    assert equals_adjoint(read_operator(regauged(models.heisenberg(100))).mpo)
    monkeypatch.setattr(hermiticity, "measure_asymmetry", lambda *_: 0.0)
    lopsided = models.pairwise_sum([Z + 0.1 * models.CREATE] * 10, [])
    with pytest.warns(qs.ConvergenceWarning):
        check_honest(qs.svds(lopsided, 1), dense(lopsided))


def skew_operators(sites, seed):
    B = qtn.MPO_rand(sites, 3, seed=seed)
    yield regauged(B - qs.operators.adjoint(B), seed)
    yield 1j * regauged(models.heisenberg(sites), seed)
    turn = np.linalg.qr(np.random.default_rng(seed).standard_normal((3, 3)))[0]
    skew = turn @ (np.eye(3, k=1) - np.eye(3, k=-1)) @ turn.T
    yield qs.operators.from_cores(product([skew] + [turn @ np.diag([1, 2, -1]) @ turn.T] * sites))


@pytest.mark.parametrize("sites", [3, 12, 40])
def test_a_skew_operator_plus_its_adjoint_is_zero(sites):
    for A in skew_operators(sites, sites):
        result = qs.eigsh(A + qs.operators.adjoint(A), 2)
        assert result.w.tolist() == [0, 0]
        assert (result.residuals > 0).all() and "cancel" in result.message


def test_a_mixed_term_of_low_rank_is_left_as_it_is():
    inside = [np.diag([1, 0.3]) if 50 < n < 250 else ONE for n in range(400)]
    pair = regauged(direct_sum(product(inside), product([X @ x @ X for x in inside])))
    H = direct_sum(cores_of(models.heisenberg(400)), cores_of(pair))
    assert prepared_entry(H, 0, 0) == pytest.approx(399 / 4 + 1)
    assert qs.eigsh(H, 1, sector=qs.Charge([0, 1], 0)).w[0] == pytest.approx(399 / 4 + 1)


def test_a_term_of_low_rank_under_the_dust_of_rounding_is_kept():
    well = product([-5 * np.diag([1.0, 0]), *[np.diag([1.0, 0])] * 149])
    cores = cores_of(direct_sum(cores_of(models.heisenberg(150)), well))
    dusty = qs.operators.from_cores([core + 1e-17 for core in cores])
    assert prepared_entry(dusty, 0, 0) == pytest.approx(149 / 4 - 5)


def test_the_rounding_that_a_compression_leaves_is_dropped():
    H = qtn.MPO_ham_heis(300) + qtn.MPO_ham_heis(300, j=(0, 0, 0.3), bz=0.1)
    H.compress(cutoff=0)
    assert read_operator(H).mpo.max_bond == 5
