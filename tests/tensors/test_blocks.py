"""Tensors with charges give what their dense arrays do."""

import models
import numpy as np
import pytest
from helpers import dense
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import quimb_svd as qs
from quimb_svd._core import tensors as tn
from quimb_svd._core.tensors import splits, threads

MODULI = pytest.mark.parametrize("moduli", [(0,), (3,), (0, 2)], ids=str)


def random_block(moduli, seed=0, k=3, bond=7):
    """k complex vectors (left, site, right), each spread over all sectors."""
    rng = np.random.default_rng(seed)

    def axis(count, largest):
        drawn = tn.Axis.from_charges(rng.integers(-1, 2, (count, len(moduli))), moduli)
        charges = np.unique(drawn.charges, axis=0) if largest > 1 else drawn.charges
        return tn.Axis(charges, rng.integers(1, largest + 1, len(charges)), drawn.moduli)

    space = tn.space((axis(6, bond), axis(3, 1), axis(6, bond)))
    rows = rng.standard_normal((k, tn.dimension(space), 2)) @ [1, 1j]
    return tn.from_rows(rows, space)


@MODULI
@pytest.mark.parametrize("seed", range(3))
def test_contractions(moduli, seed):
    block = random_block(moduli, seed)
    x = tn.to_dense(block)
    assert np.count_nonzero(x) == x.size == tn.to_rows(block).size
    assert_allclose(tn.to_dense(tn.mirror(block)), x.transpose(0, 3, 2, 1))
    assert_allclose(sum(tn.norm(part) ** 2 for part in tn.split_sectors(block)), np.vdot(x, x).real)
    basis = tn.find_leading_basis(tn.unfold(block, 2), tn.Truncation(0.3)).basis
    b, inside = tn.to_dense(basis), tn.project_block(basis, block)
    assert_allclose(tn.to_dense(inside), np.einsum("lsm,klsr->kmr", b.conj(), x), atol=1e-12)
    assert_allclose(tn.to_dense(tn.project(basis, basis)), np.eye(b.shape[2]), atol=1e-12)
    back = np.einsum("lsm,kmr->klsr", b, tn.to_dense(inside))
    assert_allclose(tn.to_dense(tn.dot(basis, inside)), back, atol=1e-12)


@MODULI
@pytest.mark.parametrize("rule", [tn.Truncation(0.2), tn.Truncation(0.0, 9), tn.Truncation(1e-12)])
def test_all_blocks_compete_for_the_bond(moduli, rule):
    block = tn.split_sectors(random_block(moduli, bond=20))[1]
    x = tn.to_dense(block)
    weights = np.linalg.svd(x.transpose(1, 2, 0, 3).reshape(x[0, ..., 0].size, -1))[1] ** 2
    cut = tn.find_leading_basis(tn.unfold(block, 2), rule)
    lost = 1 - (tn.norm(tn.project_block(cut.basis, block)) / tn.norm(block)) ** 2
    assert cut.discarded == pytest.approx(lost, abs=1e-12)
    if cut.at_max_bond:
        assert cut.bond == rule.max_bond
        assert lost == pytest.approx(weights[rule.max_bond :].sum() / weights.sum())
    else:
        assert cut.discarded <= rule.delta**2 + 1e-28


def test_threads_change_no_number(monkeypatch):
    H, sector = models.coupled(models.couplings("ring", 12)), qs.Charge([0, 1], 6)
    with threadpool_limits(1):
        alone = qs.eigsh(H, 2, sector=sector)
    shared, real = [], threads.ThreadPoolExecutor.submit
    monkeypatch.setattr(threads, "WORTH_SHARING", 500)
    monkeypatch.setattr(
        threads.ThreadPoolExecutor, "submit", lambda *x: shared.append(1) or real(*x)
    )
    with threadpool_limits(2):
        assert_allclose(dense(qs.eigsh(H, 2, sector=sector).V), dense(alone.V), atol=1e-9)
    assert shared


def test_quimb_compresses_and_canonicalizes_states_without_charges(monkeypatch):
    methods, real = set(), splits.array_split
    monkeypatch.setattr(splits, "array_split", lambda *x, **y: methods.add(x[1]) or real(*x, **y))
    qs.svds(qs.operators.hilbert(20), 3)
    assert methods == {"svd", "qr"}
