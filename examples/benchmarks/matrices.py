"""Test matrices and their known values, for the benchmarks, the experiments and the tests."""

import heapq

import numpy as np
import quimb.tensor as qtn
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from models import X, Z, free_levels, pairwise_sum

from quimb_svd import operators

HILBERT_50_BY_49 = np.array(
    [3.052815744637, 2.808117286433, 2.461274595876, 2.074049012394, 1.696022103230,
     1.356981431347, 1.069257743898, 0.833757828547, 0.645502478729, 0.497317542153]
)  # fmt: skip
"""The largest values of the 2^50 × 2^49 Hilbert matrix, from a quadrature with no tensor train."""


def cores_of(A):
    """The arrays (left, row, column, right) of a plain open MPO."""
    cores = []
    for n in range(A.L):
        left = [A.bond(n - 1, n)] if n else []
        right = [A.bond(n, n + 1)] if n + 1 < A.L else []
        core = A[n].transpose(*left, A.upper_ind(n), A.lower_ind(n), *right).data
        core = core if left else core[None]
        cores.append(np.asarray(core if right else core[..., None]))
    return cores


def random_cores(n, bond, rng, dtype=float):
    """A unit vector on n sites, from orthogonalized normal cores (left, site, right)."""
    cores, left = [], 1
    for right in [bond] * (n - 1) + [1]:
        core = rng.standard_normal((2 * left, right))
        if np.dtype(dtype).kind == "c":
            core = core + 1j * rng.standard_normal(core.shape)
        cores.append(np.linalg.qr(core)[0].reshape(left, 2, -1))
        left = cores[-1].shape[2]
    return cores


def random_state(n, bond, rng):
    cores = random_cores(n, bond, rng)
    return qtn.MatrixProductState([cores[0][0], *cores[1:-1], cores[-1][..., 0]], shape="lpr")


def direct_sum(*terms):
    """The sum of operators given as cores, with no compression."""
    cores = []
    for parts in zip(*terms):
        d = parts[0].shape[1:3]
        blocks = [scipy.linalg.block_diag(*(p[:, i, j] for p in parts)) for i, j in np.ndindex(d)]
        cores.append(np.reshape(blocks, (*d, *blocks[0].shape)).transpose(2, 0, 1, 3))
    cores[0] = cores[0].sum(0, keepdims=True)
    cores[-1] = cores[-1].sum(3, keepdims=True)
    return operators.from_cores(cores)


def prescribed(n, beta=0.5, seed=0):
    return operators.prescribed(n, beta ** np.arange(25), seed=seed)


def summation(n):
    return operators.toeplitz(qtn.MPS_product_state([np.ones(2)] * n), "lower")


def summation_values(n, k):
    return 1 / (2 * np.sin((2 * np.arange(1, k + 1) - 1) * np.pi / (4 * 2.0**n + 2)))


def difference(n):
    """The inverse of the summation matrix."""
    return qtn.MPO_identity(n) - operators.shift(n, -1)


def laplacian(n):
    return 2 * qtn.MPO_identity(n) - operators.shift(n, 1) - operators.shift(n, -1)


def laplacian_values(n, k):
    return 4 * np.sin(np.arange(1, k + 1) * np.pi / (2 ** (n + 1) + 2)) ** 2


def diagonals(n, seed):
    rng = np.random.default_rng(seed)
    return [random_state(n, 5, rng) for _ in range(3)]


def tridiagonal(n, seed=0):
    return operators.tridiagonal(*diagonals(n, seed))


def sparse_tridiagonal(n, seed=0):
    dense = [x.to_dense().ravel() for x in diagonals(n, seed)]
    return scipy.sparse.spdiags(dense, [-1, 0, 1], 2**n, 2**n).tocsr()


def tridiagonal_values(n, k, seed=0):
    matrix = sparse_tridiagonal(n, seed)
    return np.sort(scipy.sparse.linalg.svds(matrix, k + 2, return_singular_vectors=False))[::-1][:k]


def toeplitz(n, seed=0):
    return operators.toeplitz(random_state(n + 1, 5, np.random.default_rng(seed)))


def needle(n, seed=0, bond=1, dtype=float):
    """I + 5 |x><x| for a random unit x, whose largest value is 6."""
    x = random_cores(n, bond, np.random.default_rng(seed), dtype)
    outer = [np.einsum("lir,mjq->lmijrq", c, c.conj()).reshape(len(c) ** 2, 2, 2, -1) for c in x]
    return direct_sum([np.eye(2)[None, ..., None]] * n, [5 * outer[0], *outer[1:]])


def dressed_product(n, k, seed=0):
    """A product of diagonals between two offset layers of random gates, and its largest values."""
    rng = np.random.default_rng(seed)
    ratios = rng.uniform(0.1, 0.95, n)

    def layer(first):
        cores = [np.eye(2)[None, ..., None]] * n
        for site in range(first, n - 1, 2):
            gate = np.linalg.qr(rng.standard_normal((4, 4)) + 1j * rng.standard_normal((4, 4)))[0]
            u, s, vh = np.linalg.svd(gate.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4))
            cores[site : site + 2] = (u * s).reshape(1, 2, 2, 4), vh.reshape(4, 2, 2, 1)
        return cores

    cores = [
        np.einsum("limr,m,pmjq->lpijrq", u, [1, ratio], v).reshape(len(u) * len(v), 2, 2, -1)
        for u, ratio, v in zip(layer(0), ratios, layer(1))
    ]
    values = [1.0]
    for ratio in ratios:
        values = heapq.nlargest(k, values + [ratio * value for value in values])
    return operators.from_cores(cores), np.array(values)


def nearest_neighbour(n, pairs, fields):
    """The sum of a ⊗ b over neighbours for each pair (a, b), plus one field on each site."""
    return pairwise_sum(fields[:n], pairs)


def ising(n, field=1.0):
    """The open chain −Σ ZZ − field Σ X."""
    return nearest_neighbour(n, [(-Z, Z)], [-field * X] * n)


def ising_energies(n, k, field=1.0):
    """Its lowest energies, from free fermions. The highest are their negatives."""
    modes = scipy.linalg.svdvals(field * np.eye(n) + np.eye(n, k=1))
    return free_levels(-modes.sum(), 2 * modes, k)


def hopping(n, k, seed=0):
    """Fermions that hop in a random potential, and the largest magnitudes of their energies.

    The particle number is conserved, and the leading states differ in it.
    """
    potential = np.random.default_rng(seed).uniform(-2, 2, n)
    up = np.eye(2, k=-1)
    H = nearest_neighbour(n, [(up, up.T), (up.T, up)], [v * up @ up.T for v in potential])
    modes = scipy.linalg.eigvalsh_tridiagonal(potential, np.ones(n - 1))
    ends = [free_levels(e[e < 0].sum(), abs(e), k) for e in (modes, -modes)]
    return H, np.sort(abs(np.concatenate(ends)))[::-1][:k]


def tasep(n, alpha=1.0, beta=1.0):
    """The generator of the open exclusion process, acting on columns of probabilities."""
    fill, empty, full = np.eye(2, k=-1), np.diag([1.0, 0]), np.diag([0, 1.0])
    fields = [alpha * (fill - empty), *[np.zeros((2, 2))] * (n - 2), beta * (fill.T - full)]
    return nearest_neighbour(n, [(fill.T, fill), (-full, empty)], fields)


def rotated(A, seed=0):
    """A between random one-site unitaries: the same values, with no large entries."""
    rng = np.random.default_rng(seed)

    def turn(d):
        return np.linalg.qr(rng.standard_normal((d, d)))[0]

    return operators.from_cores(
        [np.einsum("pi,lijr,qj->lpqr", turn(c.shape[1]), c, turn(c.shape[2])) for c in cores_of(A)]
    )
