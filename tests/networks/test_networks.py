"""The block shift and the environment caches, against dense matrices."""

import numpy as np
import pytest
from helpers import dense, random_cores
from numpy.testing import assert_allclose

import quimb_svd as qs
from quimb_svd._core.networks.compression import canonicalize
from quimb_svd._core.networks.dense import to_matrix, to_whole_vectors
from quimb_svd._core.networks.environments import Environments, Sandwich
from quimb_svd._core.networks.mpo import MPO
from quimb_svd._core.networks.mps import MPS
from quimb_svd._core.networks.orthogonality import as_rows
from quimb_svd._core.networks.sectors import Sector
from quimb_svd._core.networks.shifting import merge_next, shift, truncate_block
from quimb_svd._core.networks.tangent import TangentSpace
from quimb_svd._core.tensors.noise import Noise
from quimb_svd._core.tensors.truncation import Truncation

DIMS = [2, 3, 2, 4]


def random_train(seed):
    noise = Noise((seed,), np.zeros(1, complex))
    frames = Sector(DIMS).draw_isometries(3, noise, 4)
    return MPS(frames, noise(3, 4, 4, 1) + 1j * noise(3, 4, 4, 1), [])


def rows_of(train):
    """The vectors, as the rows of a matrix."""
    t = train.block
    for frame in train.left[::-1]:
        t = np.einsum("lir,krjq->klijq", frame, t).reshape(len(t), len(frame), -1, t.shape[-1])
    for frame in train.right:
        t = np.tensordot(t, frame, 1)
    return t.reshape(len(t), -1)


@pytest.mark.parametrize("sites", [1, 2])
def test_a_shift_discards_what_the_svd_does(sites):
    train = random_train(0).mirror()
    wide = merge_next(train) if sites == 2 else train
    cut = truncate_block(wide, Truncation(0.0, max_bond=2))
    rows = rows_of(train)
    tail = np.linalg.svd(rows.reshape(3, 4, -1).swapaxes(0, 1).reshape(4, -1))[1][2:]
    lost = np.linalg.norm(rows_of(shift(wide, cut.basis)) - rows)
    assert lost == pytest.approx(np.linalg.norm(tail))
    assert cut.discarded == pytest.approx((lost / np.linalg.norm(rows)) ** 2)


def test_environments_project_the_operator_on_every_site():
    cores, trains = random_cores(DIMS, dtype=complex), [random_train(1), random_train(2)]
    U, V = map(rows_of, trains)
    known = U.conj() @ dense(qs.operators.from_cores(cores)) @ V.T
    envs = Environments.build(Sandwich(MPO(cores), 0, 1), [train.left for train in trains]).mirror()
    trains = [train.mirror() for train in trains]
    for _ in DIMS[1:]:
        trains = [shift(t, truncate_block(t, Truncation(0.0)).basis) for t in trains]
        envs = envs.shift([train.left[-1] for train in trains])
        op = envs.form_operator()
        assert_allclose(trains[0].rows.conj() @ op(trains[1].rows).T * 2.0**op.exponent, known)


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_tangent_space_has_orthonormal_coordinates(dtype):
    rng, dims = np.random.default_rng(0), [2, 3, 2, 3, 2]

    def random(*shape):
        x = rng.standard_normal((2, *shape))
        return x[0] + 1j * x[1] if dtype is complex else x[0]

    def state():
        left, _ = canonicalize([random(min(n + 1, 2), d, 2) for n, d in enumerate(dims[:-1])])
        return MPS(left, random(2, 2, dims[-1], 1), [])

    V, other = state(), state()
    mpo = MPO([random(1 + (n > 0), d, d, 1 + (n < 4)) for n, d in enumerate(dims)])

    def whole(mps):
        return to_whole_vectors(as_rows(mps), Sector(dims))

    space = TangentSpace(V)
    basis = whole(space.to_vectors(np.eye(space.dimension, dtype=dtype))).T
    assert_allclose(basis.conj().T @ basis, np.eye(space.dimension), atol=1e-12)
    assert_allclose(space.to_coordinates(other), basis.conj().T @ whole(other).T, atol=1e-12)
    assert_allclose(basis @ space.to_coordinates(V).sum(1), whole(V).sum(0), atol=1e-12)
    within = basis.conj().T @ to_matrix(mpo) @ basis
    assert_allclose(np.tril(space.project(mpo)), np.tril(within), atol=1e-10)
