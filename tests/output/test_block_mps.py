import pickle

import numpy as np
import pytest
import quimb.tensor as qtn
from helpers import dense, random_mpo
from numpy.testing import assert_allclose

import quimb_svd as qs


@pytest.fixture
def states():
    return [qtn.MPS_rand_state(6, 2, dtype="complex128", seed=j) * (j + 1) for j in range(3)]


@pytest.fixture
def block(states):
    return qs.BlockMPS.from_vectors(states)


def test_from_vectors_and_back(states, block):
    assert (block.k, block.block_site, block.ind_size(block.block_ind)) == (3, 5, 3)
    assert_allclose(dense(block), np.hstack([dense(state) for state in states]), atol=1e-14)
    for state, vector in zip(states, block.vectors()):
        assert type(vector) is qtn.MatrixProductState
        assert_allclose(dense(vector), dense(state), atol=1e-14)
        assert (vector / vector.norm()).entropy(3) == pytest.approx(
            (state / state.norm()).entropy(3)
        )


def test_vectors_of_very_different_lengths_survive(states):
    states[0].exponent, states[2] = -40.0, states[2] * 1e30
    for state, column in zip(states, dense(qs.BlockMPS.from_vectors(states)).T):
        assert_allclose(column, dense(state)[:, 0], atol=1e-13 * abs(dense(state)).max())


def test_a_vector_shares_nothing_with_its_block(block):
    before = dense(block)
    for array in block.vector(-1).arrays:
        array[...] = 0
    assert_allclose(dense(block), before)


@pytest.mark.parametrize("site", range(6))
def test_moving_the_block_changes_no_vector(block, site):
    moved = block.move_block(2).move_block(site)
    assert (moved.block_site, block.block_site) == (site, 5)
    assert_allclose(dense(moved), dense(block), atol=1e-13)
    assert moved[site].norm() == pytest.approx(np.linalg.norm(dense(block)))
    assert block.move_block_(site) is block
    assert block.block_site == site
    assert_allclose(dense(moved), dense(block), atol=1e-13)


def test_moving_the_block_truncates_as_the_svd_does(block):
    matrix = dense(block).reshape(32, 2, 3).transpose(0, 2, 1).reshape(96, 2)
    moved = block.move_block(4, max_bond=1)
    error = np.linalg.norm(dense(moved) - dense(block))
    assert error == pytest.approx(np.linalg.svd(matrix, compute_uv=False)[1])
    with pytest.raises(ValueError, match="no room for 3 vectors"):
        block.move_block(0, max_bond=1)


KEEP_THE_VECTORS = {
    "copy": lambda block: block.copy(),
    "deep copy": lambda block: block.copy(deep=True),
    "constructor": qs.BlockMPS,
    "pickle": lambda block: pickle.loads(pickle.dumps(block)),
    "canonicalize": lambda block: block.canonicalize(2),
    "compress": lambda block: block.compress(cutoff=1e-20) or block,
    "reindex": lambda block: block.reindex({block.block_ind: "j"}),
    "reindex sites": lambda block: block.reindex_sites("q{}") and block,
    "conj": lambda block: block.H.conj(),
    "scale": lambda block: 2 * block / 2,
    "left canonicalize": lambda block: block.left_canonicalize(),
    "right canonize": lambda block: block.right_canonize(),
    "simplify": lambda block: block.full_simplify("ADC"),
    "gauge": lambda block: block.gauge_all_random(seed=0),
    "squeeze": lambda block: block.squeeze(),
    "equalize": lambda block: block.equalize_norms(1.0),
    "expand": lambda block: block.expand_bond_dimension(9, inplace=False),
}


@pytest.mark.parametrize("name", KEEP_THE_VECTORS)
def test_inherited_methods_that_keep_the_vectors(block, name):
    before, after = dense(block), KEEP_THE_VECTORS[name](block)
    assert isinstance(after, qs.BlockMPS)
    assert_allclose(dense(after), before, atol=1e-13)


@pytest.mark.parametrize("sites", [(1,), (4, 5), (1, 2)])
@pytest.mark.parametrize("contract", [False, True, "split", "swap+split"])
def test_gates_act_on_every_vector_or_refuse(block, states, sites, contract):
    gate = np.random.default_rng(0).standard_normal((2 ** len(sites),) * 2)
    try:
        after = block.gate(gate, sites, contract=contract)
    except TypeError as error:
        assert "vector(j)" in str(error)
    else:
        expected = np.hstack([dense(state.gate(gate, sites)) for state in states])
        assert_allclose(dense(after), expected, atol=1e-4)


def test_reducing_the_block_index_gives_a_plain_state(block):
    weights = np.array([1.0, 2, -1])
    for state, mix in [
        (block.vector_reduce(block.block_ind, weights), weights),
        (block.sum_reduce(block.block_ind), np.ones(3)),
    ]:
        assert type(state) is qtn.MatrixProductState
        assert_allclose(dense(state)[:, 0], dense(block) @ mix, atol=1e-13)


def test_an_mpo_acts_on_every_vector(block):
    A = random_mpo([2] * 6)
    assert_allclose(dense(A.apply(block)), dense(A) @ dense(block), atol=1e-12)


@pytest.mark.parametrize(
    "call",
    [
        lambda b: b.entropy(3),
        lambda b: b.schmidt_values(3),
        lambda b: b.singular_values(3),
        lambda b: b.magnetization(2),
        lambda b: b.norm(),
        lambda b: b.normalize(),
        lambda b: b.left_canonicalize(normalize=True),
        lambda b: b.right_canonicalize_(None, None, True),
        lambda b: b.left_canonize(normalize=True),
        lambda b: b.canonize_cyclic(2),
        lambda b: b.aslinearoperator(b.site_inds[:3], b.site_inds[3:]),
        lambda b: b.split(b.site_inds[:3], right_inds=b.site_inds[3:]),
        lambda b: b.H @ b,
        lambda b: b + b,
        lambda b: b.vector(0).H @ b,
        lambda b: b.overlap(b),
        lambda b: b.amplitude([0] * 6),
        lambda b: b.partial_trace_to_mpo([1, 2]),
        lambda b: b.partial_trace_exact([1]),
        lambda b: b.local_expectation_exact(np.eye(2), (1,)),
        lambda b: b.correlation(np.eye(2), 1, 2),
        lambda b: b.measure(0),
        lambda b: b.measure_(0),
        lambda b: b.sample(1),
        lambda b: b.permute_arrays("lpr"),
        lambda b: b.to_dense(b.site_inds),
    ],
)
def test_methods_for_one_state_refuse(block, call):
    with pytest.raises(TypeError, match=r"vector\(j\)"):
        call(block)


def test_bad_arguments(block, states):
    with pytest.raises(IndexError, match="0 to 2"):
        block.vector(3)
    with pytest.raises(ValueError, match="no site 6"):
        block.move_block(6)
    with pytest.raises(ValueError, match="site sizes"):
        qs.BlockMPS.from_vectors([states[0], qtn.MPS_rand_state(5, 2)])
    with pytest.raises(TypeError, match="one or more"):
        qs.BlockMPS.from_vectors([])
