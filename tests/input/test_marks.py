"""A sector, a padding and a conversion's error reach the call that comes next."""

import operator
import pickle

import numpy as np
import pytest
import quimb.operator as qop
import quimb.tensor as qtn
import scipy.linalg
import scipy.sparse
from helpers import random_mpo, regauged
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd import operators as ops

EDGES = [(0, 1), (1, 2), (2, 3)]


@pytest.mark.parametrize(
    "H",
    [
        qop.heisenberg_from_edges(EDGES, sector=1, symmetry="U1"),
        qop.heisenberg_from_edges(EDGES, sector="odd", symmetry="Z2"),
        qop.fermi_hubbard_from_edges(EDGES, sector=((4, 3), (4, 1))),
    ],
)
def test_a_sector_is_carried_or_refused(H):
    known = np.linalg.eigvalsh(H.build_dense())[0]
    for A in (
        ops.adjoint(H),
        qs.DMRG2(H).ham,
        [0.5 * ops.adjoint(H)] * 2,
        ops.adjoint(ops.adjoint(H)),
    ):
        assert qs.eigsh(pickle.loads(pickle.dumps(A)), 1).w[0] == pytest.approx(known)
    assert qs.eigsh([H, ops.adjoint(H)], 1).w[0] == pytest.approx(2 * known)
    for call in lambda: ops.submatrix(H, 4, 4), lambda: ops.lindbladian(H, []):
        with pytest.raises(ValueError, match="has a sector"):
            call()


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("pad_value", [0, 1, -50])
@pytest.mark.parametrize("convert", [ops.from_dense, ops.from_sparse])
def test_the_padding_of_a_square_matrix_stays_out_of_every_value(convert, pad_value):
    M = scipy.sparse.diags([-1.0, 2.5, -1], [-1, 0, 1], (45, 45))
    levels = 2.5 - 2 * np.cos(np.pi * np.arange(1, 46) / 46)
    A = convert(M if convert is ops.from_sparse else M.toarray(), pad=True, pad_value=pad_value)
    assert_allclose(qs.svds(2 * A, 2, which="SM").s, 2 * levels[:2], rtol=1e-6)
    assert_allclose(qs.eigsh(ops.adjoint(A), 2).w, levels[:2], rtol=1e-6)
    assert_allclose(qs.eigsh([-1 * A, qtn.MPO_identity(6)], 1, "LA").w, 1 - levels[0], rtol=1e-6)
    assert_allclose(qs.eigsh(A, 1, sigma=1).w, levels[abs(levels - 1).argmin()], rtol=1e-6)
    assert qs.cond(A) == pytest.approx(levels[-1] / levels[0])
    assert_allclose(qs.pseudospectrum(A, [0.1j]).s, np.hypot(0.1, levels[0]), rtol=1e-6)


DIFFERENCES = {
    "-": lambda A, B: A - B,
    "+": lambda A, B: A + -1 * B,
    "-=": lambda A, B: operator.isub(A.copy(), B),
    "+=": lambda A, B: operator.iadd(A.copy(), -1 * B),
    "add_MPO": lambda A, B: A.add_MPO(other=B, negate=True, compress=True, cutoff=1e-30),
    "add_MPO_": lambda A, B: A.copy().add_MPO_(-1 * B),
    "unpickled": lambda A, B: pickle.loads(pickle.dumps(A)) - pickle.loads(pickle.dumps(B)),
}


@pytest.mark.parametrize("subtract", DIFFERENCES.values(), ids=DIFFERENCES)
def test_quimbs_own_sums_carry_the_marks_of_either_term(subtract):
    M, one = np.diag(np.arange(3.0, 14)), qtn.MPO_identity(4)
    A = ops.from_dense(M, pad=True)
    for terms in (one, A), (A, one), (one, A.apply(one)), (one, one.apply(A)):
        total = subtract(*terms)
        assert type(total) is qtn.MatrixProductOperator
        assert_allclose(total.to_dense(), terms[0].to_dense() - terms[1].to_dense(), atol=1e-12)
        assert_allclose(qs.svds(total, 2, which="SM").s, [2, 3])
    assert set(one.tags) == set(subtract(one, one).tags) == {"I0", "I1", "I2", "I3"}
    with pytest.raises(ValueError, match="different shapes"):
        subtract(A, ops.from_dense(M[:9, :9], pad=True))

    H = qop.heisenberg_from_edges(EDGES, sector=1, symmetry="U1")
    known = np.linalg.eigvalsh(H.build_dense())[0]
    total = subtract(subtract(one, ops.adjoint(H)), ops.adjoint(H))
    assert qs.eigsh(total, 1, "LA").w[0] == pytest.approx(1 - 2 * known)

    M = scipy.linalg.hilbert(256)
    exact, rough = ops.from_dense(1.01 * M), ops.from_dense(M, tol=1e-4)
    for terms in (exact, rough), (rough, exact):  # which magnifies the error a hundred times
        result = qs.svds(subtract(*terms), 1)
        assert abs(result.s[0] - 0.01 * np.linalg.norm(M, 2)) <= result.value_errors[0]
        assert result.value_errors[0] > 1e-4 * result.s[0]


def test_a_sum_in_place_stays_in_place_and_is_refused_before_it_changes_anything():
    M, one = np.diag(np.arange(3.0, 14)), qtn.MPO_identity(4)
    A = ops.from_dense(M, pad=True)
    assert operator.iadd(one, A) is one
    with pytest.raises(ValueError, match="different shapes"):
        one += ops.from_dense(M[:9, :9], pad=True)
    assert_allclose(qs.svds(one, 2, which="SM").s, [4, 5])


@pytest.mark.parametrize(
    "method", sorted({"apply", "apply_", "dot"} & {*dir(qtn.MatrixProductOperator)})
)
@pytest.mark.parametrize("options", [{}, {"contract": False}, {"compress": True, "cutoff": 1e-30}])
def test_a_product_has_the_padding_and_the_error_that_follow_from_its_factors(method, options):
    def multiply(A, B):
        return getattr(A.copy(), method)(B, **options)

    M = np.random.default_rng(0).normal(size=(11, 6))
    A = ops.from_dense(M, pad=True)
    gram = multiply(ops.adjoint(A), A)
    assert_allclose(qs.eigsh(gram, 2).w, np.linalg.eigvalsh(M.T @ M)[:2], rtol=1e-6)
    with pytest.raises(ValueError, match="inner sizes"):
        multiply(ops.adjoint(A), ops.from_dense(M[:9], pad=True))

    # Second differences remove the smooth kernel, but not the error of its conversion.
    K, D = scipy.linalg.hilbert(256) + 1, np.diff(np.eye(256), 2, axis=0)[126:]
    exact, rough = ops.from_dense(D, [1] + [2] * 7, [2] * 8), ops.from_dense(K, tol=1e-4)
    for factors in (exact, rough), (ops.adjoint(rough), ops.adjoint(exact)):
        with pytest.warns(qs.ConvergenceWarning, match="conversion"):
            result = qs.svds(multiply(*factors), 1)
        assert abs(result.s[0] - np.linalg.norm(D @ K, 2)) <= result.value_errors[0]


def test_a_padding_that_would_be_returned_is_refused():
    M = np.random.default_rng(0).normal(size=(11, 6))
    square, ones = ops.from_dense(M[:6], pad=True), ops.from_dense(np.ones((8, 4)))
    staggered = ops.diag([1.0, -1] * 4)  # which is the same on the first and last padded line
    assert qs.norm(ops.from_dense(M, pad=True)) == pytest.approx(np.linalg.norm(M, 2))
    for call, text in [
        (lambda: qs.cond(ops.from_dense(M, pad=True)), "pad_value far"),
        (lambda: qs.cond(ops.adjoint(ops.from_dense(M, pad=True))), "pad_value far"),
        (lambda: qs.norm(ops.from_dense(M, pad=True, pad_value=50)), "singular value 50"),
        (lambda: qs.svds(square, 7), "too many for a 6 × 6"),
        (lambda: qs.cond([square, ops.shift(3)]), "act on the padding"),
        (lambda: qs.norm([ops.from_dense(M[:5, :5], pad=True), staggered]), "act on the padding"),
        (lambda: qs.norm([square, ops.shift(3)]), "act on the padding"),
        (lambda: qs.norm([ops.from_dense(M[:5], pad=True), qtn.MPO_identity(3)]), "act on the"),
        (lambda: qs.norm([ops.from_dense(M[:5, :4], pad=True), ones]), "act on the padding"),
        (lambda: qs.cond([square, ops.from_dense(M[:5, :5], pad=True)]), "different shapes"),
        (lambda: ops.lindbladian(None, [square]), "was padded"),
    ]:
        with pytest.raises(ValueError, match=text):
            call()


@pytest.mark.parametrize("shape", [(459, 261), (357, 357)])
def test_the_error_of_a_conversion_is_not_taken_for_a_term_on_the_padding(shape):
    M = np.exp(-abs(np.subtract.outer(*map(np.arange, shape))) / 30)
    for tol in 1e-2, 1e-3:
        result = qs.svds(ops.from_dense(M, pad=True, tol=tol), 1)
        assert abs(result.s[0] - np.linalg.norm(M, 2)) <= result.value_errors[0]


def test_a_corner_without_the_padding_is_plain():
    M = np.random.default_rng(0).normal(size=(6, 6))
    corner = ops.submatrix(ops.from_dense(M, pad=True), 4, 4)
    assert qs.cond(corner) == pytest.approx(np.linalg.cond(M[:4, :4]))


@pytest.mark.parametrize(
    "convert",
    [
        lambda M: ops.from_dense(M, tol=1e-4),
        lambda M: ops.from_sparse(scipy.sparse.csr_array(M), tol=1e-4),
        lambda _: ops.from_function(lambda i, j: 1 / (i + j + 1), [2] * 8, tol=1e-3),
    ],
)
def test_the_error_of_a_conversion_counts(convert):
    M = scipy.linalg.hilbert(256)
    A, known = convert(M), scipy.linalg.svdvals(M)
    for given, factor in (A, 1), (1e-9 * ops.adjoint(A), 1e-9), ([A, A], 2):
        result = qs.svds(given, 3)
        assert (abs(result.s - factor * known[:3]) <= result.value_errors).all()
    with pytest.warns(qs.ConvergenceWarning, match="conversion.*lower tol"):
        result = qs.svds(A, 16)
    assert result.evidence != "proven" and not result.resolved[-1]


@pytest.mark.parametrize("tol", [1e-4, 3e-4])
def test_the_error_of_a_conversion_counts_in_single_precision(tol):
    M = scipy.linalg.hilbert(512).astype("float32")
    with pytest.warns(qs.ConvergenceWarning, match="conversion"):
        result = qs.svds(ops.from_dense(M, tol=tol), 12)
    assert (abs(result.s - scipy.linalg.svdvals(M.astype(float))[:12]) <= result.value_errors).all()


def test_the_rounding_of_a_sum_outlives_its_adjoint():
    A, H = 1e9 * random_mpo([2] * 6), qtn.MPO_ham_heis(6)
    result = qs.svds(ops.adjoint([regauged(A, 1), H, -1 * regauged(A, 2)]), 1, tol=1e-10)
    assert abs(result.s[0] - np.linalg.norm(H.to_dense(), 2)) <= 3 * result.value_errors[0]


def test_an_exact_conversion_has_only_the_tags_of_its_sites():
    for A in ops.from_dense(np.eye(8), pad=True), ops.adjoint([qtn.MPO_ham_heis(3)] * 2):
        assert set(A.tags) == {"I0", "I1", "I2"}
