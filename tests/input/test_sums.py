"""Lists of MPOs, builders, and the hints for what is neither."""

import itertools
import re

import models
import numpy as np
import pytest
import quimb as qu
import quimb.operator as qop
import quimb.tensor as qtn
import scipy.sparse
from helpers import check, dense, product, random_mpo, regauged
from models import NUMBER, ONE, X, Z
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd.operators import from_cores, submatrix


def term(n, factors, weight=1.0):
    first, *others = (factors.get(site, ONE) for site in range(n))
    return from_cores(product([weight * first, *others]))


def random_terms(rng):
    """Of many sizes and gauges, with repeats that add up or cancel."""
    rows = rng.integers(1, 4, rng.integers(1, 6)).tolist()
    cols = rows if rng.random() < 0.7 else rng.integers(1, 4, len(rows)).tolist()
    terms = []
    for seed in rng.integers(2**31, size=rng.choice([2, 5, 60])):
        if terms and rng.random() < 0.3:
            terms.append(regauged(terms[seed % len(terms)], seed) * rng.choice([-1.0, 2.0]))
        else:
            A = random_mpo(rows, cols, rng.integers(1, 4), rng.choice([float, complex]), seed)
            terms.append(A * 10 ** rng.uniform(-8, 0))
    return terms


@pytest.mark.parametrize("seed", range(25))
def test_a_list_is_its_sum(seed):
    terms = random_terms(np.random.default_rng(seed))
    matrices = [*map(dense, terms)]
    size = sum(abs(x).max() for x in matrices)
    assert_allclose(dense(submatrix(terms)), sum(matrices), rtol=0, atol=1e-12 * size)
    assert all((dense(x) == M).all() for x, M in zip(terms, matrices))


@pytest.mark.parametrize("n", [60, 120])
@pytest.mark.parametrize("state", [NUMBER, (ONE + X) / 2], ids=["basis", "tilted"])
def test_a_term_of_low_rank_survives(n, state):
    terms = [qtn.MPO_identity(n), from_cores(product([5 * state, *[state] * (n - 1)]))]
    assert qs.norm(terms) == pytest.approx(6)
    assert qs.norm(terms[::-1]) == pytest.approx(6)


def test_a_term_of_low_rank_survives_among_many():
    n, fields = 60, np.random.default_rng(0).uniform(0, 0.1, 60)
    terms = [term(n, {site: Z}, field) for site, field in enumerate(fields)]
    terms.insert(17, term(n, dict.fromkeys(range(n), ONE - NUMBER), -20))
    assert qs.eigsh(terms, 1).w[0] == pytest.approx(fields.sum() - 20)


def test_hundreds_of_terms_are_reduced():
    n, charges = 24, np.random.default_rng(0).uniform(0.5, 1, 24)
    pairs = itertools.combinations(range(n), 2)
    H = submatrix([term(n, {i: Z, j: Z}, charges[i] * charges[j]) for i, j in pairs])
    assert H.max_bond() == 3
    assert qs.norm(H) == pytest.approx((charges.sum() ** 2 - charges @ charges) / 2)


def test_terms_with_exponents_rings_and_missing_sites():
    scaled, ring = qtn.MPO_rand_herm(5, 2, seed=0), qtn.MPO_ham_heis(5, cyclic=True)
    scaled.exponent = 0.7
    pair = qtn.MatrixProductOperator.from_dense(np.kron(X, Z), sites=(1, 4), L=5)
    M = dense(scaled) + dense(ring) + dense(term(5, {1: X, 4: Z}))
    check(qs.eigsh((pair, [scaled, ring]), 2), M)


def test_a_sum_beyond_the_floating_point_range():
    A, B = qtn.MPO_identity(4), term(4, {2: Z})
    A.exponent, B.exponent = 500, 499
    assert qs.svds([A, B], 1).log_s[0] == pytest.approx(np.log(1.1) + 500 * np.log(10), abs=1e-9)


def test_terms_that_cancel_say_so():
    A = random_mpo([2] * 8)
    assert qs.norm([A, -1 * A]) == 0
    result = qs.svds([regauged(A, 1), -1 * regauged(A, 2)], 1)
    assert result.s[0] < 1e-10 and not result.resolved[0]


def test_the_rounding_of_large_terms_counts_toward_the_errors():
    A, H = 1e9 * random_mpo([2] * 6), qtn.MPO_ham_heis(6)
    with pytest.warns(qs.ConvergenceWarning):
        result = qs.svds([regauged(A, 1), H, -1 * regauged(A, 2)], 1, tol=1e-10)
    assert abs(result.s[0] - np.linalg.norm(dense(H), 2)) <= 3 * result.value_errors[0]


def test_the_sum_keeps_precision_and_names():
    A = qtn.MPO_rand_herm(5, 2, seed=0, dtype="float32", upper_ind_id="u{}", site_tag_id="S{}")
    result = qs.svds([A, A], 1)
    assert result.s.dtype == "float32" and result.to_mpo().upper_ind_id == "u{}"
    assert result.V.site_tag_id == "S{}"


def spins():
    H = qop.heisenberg_from_edges([("a", "b"), ("b", "c"), ("c", "d"), ("d", "a")], b=0.3)
    H += 0.4, ("y", "a"), ("z", "c")
    return H


EDGES = [(0, 1), (1, 2), (0, 2)]


@pytest.mark.parametrize("build", [spins, lambda: qop.fermi_hubbard_from_edges(EDGES, U=4.0)])
def test_every_entry_point_takes_a_builder(build):
    H = build()
    M = np.asarray(H.build_matrix_ikron())
    levels, values = np.linalg.eigvalsh(M), np.linalg.svd(M, compute_uv=False)
    check(qs.eigsh(H, 2), M)
    check(qs.svds([H, H], 2), 2 * M)
    check(qs.scan(lambda _: H, [0], k=2)[0], M)
    assert qs.norm(H) == pytest.approx(values[0])
    one = qtn.MPO_identity(H.nsites) * 20
    assert qs.cond([H, one]) == pytest.approx((levels[-1] + 20) / (levels[0] + 20))
    assert qs.pseudospectrum(H, [9j]).s[0] == pytest.approx(np.hypot(9, values[-1]))
    assert_allclose(dense(qs.operators.adjoint(H)), M.conj().T, atol=1e-14)
    assert_allclose(dense(qs.operators.submatrix(H, 4, 2)), M[:4, :2], atol=1e-14)
    dmrg, solver = qs.DMRG2(H), qs.DMRGSVD2([H])
    assert dmrg.solve() and solver.solve()
    assert_allclose([dmrg.energy, dmrg.TN_energy ^ all, solver.s[0]], [*levels[[0, 0]], values[0]])


@pytest.mark.parametrize(
    ("model", "sector", "inside"),
    [
        (qop.heisenberg_from_edges, {"sector": 1, "symmetry": "U1"}, lambda x: len(x) == 1),
        (qop.heisenberg_from_edges, {"sector": "odd", "symmetry": "Z2"}, lambda x: len(x) % 2),
        (
            qop.fermi_hubbard_from_edges,
            {"sector": ((3, 2), (3, 1))},
            lambda x: sorted(spin for spin, _ in x) == ["↑", "↑", "↓"],
        ),
    ],
)
def test_a_builder_keeps_its_sector(model, sector, inside):
    H = model(EDGES, **sector)
    states = itertools.product([0, 1], repeat=H.nsites)
    kept = np.array([inside([*itertools.compress(H.hilbert_space.sites, x)]) for x in states], bool)
    M, result = np.asarray(H.build_matrix_ikron()), qs.eigsh(H, 3)
    assert_allclose(result.w, np.linalg.eigvalsh(M[kept][:, kept])[:3], atol=1e-9)
    assert not dense(result.V)[~kept].any()


def test_a_builder_can_still_grow_afterwards():
    H = qop.SparseOperatorBuilder([(1.0, ("z", 0), ("z", 1))])
    assert qs.norm(H) == pytest.approx(1)
    H += 2.0, ("z", 2)
    assert qs.norm(H) == pytest.approx(3)


SPIN_HAM = qtn.SpinHam1D(S=1)
SPIN_HAM += 1.0, "Z", "X"
LOCAL = qtn.ham_1d_heis(5, cyclic=True, bz=0.3)
MATRIX = np.random.default_rng(0).normal(size=(6, 8))


@pytest.mark.parametrize(
    ("x", "known"),
    [
        (SPIN_HAM, SPIN_HAM.build_sparse(3).toarray()),
        (LOCAL, qu.ham_heis(5, cyclic=True, b=0.3)),
        (MATRIX, MATRIX),
        (MATRIX.tolist(), MATRIX),
        (scipy.sparse.csr_array(MATRIX), MATRIX),
    ],
    ids=["SpinHam1D", "LocalHam1D", "array", "rows", "sparse"],
)
def test_the_call_that_an_error_names_converts_it(x, known):
    with pytest.raises(TypeError, match="Expected a quimb MatrixProductOperator") as error:
        qs.svds(x)
    call = re.search(r"[Pp]ass (?:its terms as a list: )?(.*)\.$", str(error.value))[1]
    A = eval(call, {"qtn": qtn, "quimb_svd": qs, "L": 3, "H": x, "M": x})
    assert_allclose(dense(submatrix(A)), known, atol=1e-12)


H4 = models.heisenberg(4)


@pytest.mark.parametrize(
    ("A", "text"),
    [
        ([], "empty"),
        ([H4, "Z"], "str as term 1"),
        ((x for x in [H4]), r"list\(terms\)"),
        ([H4, models.heisenberg(5)], "4 and 5 sites.*same L"),
        ([H4, models.hubbard(4)], "On site 0.*same site sizes"),
        ([H4, np.nan * H4], "NaN"),
        ([np.ones((1, 2, 2, 1))] * 2, "from_cores"),
        (qop.SparseOperatorBuilder(), "Add a term"),
        (qop.SparseOperatorBuilder([(np.inf, ("z", 0))]), "NaN or infinity"),
        ([spins(), qop.heisenberg_from_edges(EDGES)], "same hilbert_space"),
    ],
)
def test_bad_terms(A, text):
    with pytest.raises((TypeError, ValueError), match=text):
        qs.svds(A, 1)
