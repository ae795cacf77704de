"""A builder is its terms as the user wrote them, and a circuit the product of its gates."""

import numpy as np
import pytest
import quimb.operator as qop
import quimb.tensor as qtn
from helpers import NAMED, dense, multiplied_out, simulated
from models import CREATE
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd.operators import adjoint, lindbladian, submatrix


def matrix(A):
    return dense(submatrix(A))


@pytest.mark.parametrize("seed", range(60))
def test_any_terms_against_kronecker_products(seed):
    rng = np.random.default_rng(seed)
    sites, fermions, names = int(rng.integers(1, 6)), bool(seed % 2), [*NAMED, *"+-+-"]
    labels = [("site", int(n)) for n in rng.permutation(sites)]
    space = qop.HilbertSpace(labels, order=labels)
    dtype = [None, "float64", "complex128", "float32"][seed // 2 % 4]
    H, terms = qop.SparseOperatorBuilder((), space, dtype, fermions), []
    for _ in range(rng.integers(1, 9)):
        factors = [
            (str(rng.choice(names)), int(n)) for n in rng.integers(0, sites, rng.integers(6))
        ]
        weight = rng.normal() + 1j * rng.normal() * (seed % 3 == 0)
        H += weight, *((name, labels[n]) for name, n in factors)
        if rng.random() < 0.2:  # it cancels, after quimb has cached its own terms
            assert H.nterms >= 0
            H -= weight, *((name, labels[n]) for name, n in factors)
        else:
            terms.append((weight, factors))
    if H.sites_used or H.terms_raw:
        known = multiplied_out(terms, sites, fermions)
        assert_allclose(matrix(H), known, atol=1e-5 if dtype == "float32" else 1e-13)


def test_total_spin():
    pairs = [(a, i, j) for a in ("sx", "sy", "sz") for i in range(4) for j in range(4)]
    S2 = qop.SparseOperatorBuilder([(1.0, (a, i), (a, j)) for a, i, j in pairs])
    assert_allclose(qs.eigsh(S2, 3).w, [0, 0, 2], atol=1e-12)


def test_a_real_operator_stays_real_and_keeps_its_yy():
    H = qop.heisenberg_from_edges([(0, 1)], j=(0, 1.0, 0), dtype="float64")
    assert submatrix(H).dtype == "float64"
    assert_allclose(matrix(H), np.kron(NAMED["sy"], NAMED["sy"]))


def test_terms_that_quimb_drops_are_named():
    with pytest.raises(ValueError, match="atol=0"):
        qs.norm(qop.SparseOperatorBuilder([(1e-24, ("z", 0), ("z", 1))]))
    with pytest.warns(UserWarning, match="may have lost terms.*atol=0"):
        qs.norm(qop.SparseOperatorBuilder([(3e-12, ("z", 0)), (5e-13, ("z", 1))]))
    assert qs.norm(qop.SparseOperatorBuilder([(1e-24, ("z", 0))], atol=0)) == pytest.approx(
        1e-24, abs=0
    )


@pytest.mark.parametrize("names", [(1, 2, 3), "abc", ((0, 0), (0, 1), (1, 0))])
def test_a_jump_names_its_site_as_the_builder_does(names):
    H = qop.heisenberg_from_edges([names[:2], names[1:]])
    known = dense(lindbladian(qtn.MPO_ham_heis(3), [(0, CREATE)]))
    assert_allclose(dense(lindbladian(H, [(names[0], CREATE)])), known, atol=1e-14)
    with pytest.raises(ValueError, match="builder lacks"):
        lindbladian(H, [(0, CREATE)])
    with pytest.raises(ValueError, match="same hilbert_space"):
        lindbladian(H, [qop.SparseOperatorBuilder([(1.0, ("+", 0), ("z", 1), ("z", 2))])])


def random_circuit(seed, cls=qtn.Circuit):
    rng, circuit = np.random.default_rng(seed), cls(5)
    for _ in range(14):
        a, b, c = rng.choice([0, 1, 3, 4], 3, replace=False).tolist()  # qubit 2 is idle
        raw = np.linalg.qr(rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4)))[0]
        gates = [
            qtn.Gate("SWAP", [], [a, b]),
            qtn.Gate("CNOT", [], [a, b]),
            qtn.Gate("U3", rng.normal(size=3), [a], parametrize=cls is qtn.Circuit),
            qtn.Gate("RY", [0.4], [a], controls=[b, c]),
            qtn.Gate.from_raw(raw, [a, b]),
            qtn.Gate("IDEN", [], [a]),
        ]
        circuit.apply_gate(gates[rng.integers(len(gates))])
    return circuit


@pytest.mark.parametrize("cls", [qtn.Circuit, qtn.CircuitMPS, qtn.CircuitDense])
@pytest.mark.parametrize("seed", range(4))
def test_a_circuit_is_the_product_of_its_gates(seed, cls):
    circuit = random_circuit(seed, cls)
    assert_allclose(matrix(circuit), simulated(circuit), atol=1e-13)


def test_every_entry_point_takes_a_circuit():
    circuit = random_circuit(0)
    U = simulated(circuit)
    assert_allclose([qs.norm(circuit), qs.cond(circuit)], 1)
    assert_allclose(
        qs.eigsh([circuit, adjoint(circuit)], 1).w, np.linalg.eigvalsh(U + U.conj().T)[0]
    )
    assert_allclose(qs.pseudospectrum(circuit, [2]).s, abs(2 - np.linalg.eigvals(U)).min())
    assert qs.DMRGSVD2(circuit).solve() and not qs.scan(lambda _: circuit, [0], k=1).errors
    assert lindbladian(None, [circuit]).L == 5


def test_a_long_circuit_keeps_small_bonds_and_a_gate_with_many_controls():
    plain, marked = qtn.Circuit(60), qtn.Circuit(60)
    for circuit in plain, marked:
        for n in [*range(59), *range(59)[::-1]]:
            circuit.apply_gates(
                [("H", n), ("CNOT", n, n + 1), ("H", n)] if n % 2 else [("SWAP", n, n + 1)]
            )
    marked.apply_gate(qtn.Gate("Z", [], [59], controls=range(59)))
    assert submatrix(plain).max_bond() == 1
    assert qs.norm([marked, -1 * submatrix(plain)]) == pytest.approx(2)


def test_a_circuit_that_moves_its_qubits_is_refused():
    with pytest.raises(TypeError, match=r"plain qtn\.Circuit"):
        qs.norm(qtn.CircuitPermMPS(3))
