"""ALS-SVD and MALS-SVD as Lee and Cichocki describe them: the fixed yardstick for speed.

Local problems go to ARPACK on [[0, A], [A^T, 0]] for 2k eigenvalues, one vector at a time;
delta is eps / sqrt(N - 1), 100 times that in the first half sweep; the residual is taken
after each full sweep, one-sided as in the paper, without restarts. Real matrices only.
Cores are shaped (left, row, column, right). Call solve(cores, k, eps, bsz).
"""

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

td = np.tensordot


def adjoint(a):
    return [c.conj().transpose(0, 2, 1, 3) for c in a]


def residual(a, u, s, v):
    """Frobenius norm of A V - U diag(s) by QR, for cores (left, site, right) ending in k."""
    ra, ru = np.ones((1, 1, 1)), np.ones((1, 1))
    for n, (w, x, y) in enumerate(zip(a, u, v)):
        p = np.tensordot(np.tensordot(ra, y, (2, 0)), w, ((1, 2), (0, 2))).transpose(0, 2, 3, 1)
        q = np.tensordot(ru, x, 1)
        if n == len(a) - 1:
            return float(np.linalg.norm(p[:, :, 0] - q * s))
        rows, split = p.shape[0] * p.shape[1], p.shape[2] * p.shape[3]
        r = np.linalg.qr(np.hstack([p.reshape(rows, -1), q.reshape(rows, -1)]), mode="r")
        ra, ru = r[:, :split].reshape(-1, *p.shape[2:]), r[:, split:]


def _start(dims, k, rng):
    ranks = (
        [1]
        + [-(-k // int(min(np.prod(dims[n:], dtype=float), k))) for n in range(1, len(dims))]
        + [k]
    )
    return [
        np.linalg.qr(rng.standard_normal((l * d, r)))[0].reshape(l, d, r)
        for l, d, r in zip(ranks, dims, ranks[1:])
    ]


def _grow(env, u, a, v):
    return td(u, td(td(env, v, (2, 0)), a, ((1, 2), (0, 2))), ((0, 1), (0, 2))).transpose(0, 2, 1)


def _apply(left, ops, right, y):
    t = td(left, y.reshape(left.shape[2], *[a.shape[2] for a in ops], right.shape[2]), (2, 0))
    for a in ops:
        t = np.moveaxis(td(t, a, ((1, 2), (0, 2))), -1, 1)
    return td(t, right, ((1, 2), (1, 2))).ravel()


def _local(left, ops, right, k):
    p = left.shape[0] * right.shape[0] * int(np.prod([a.shape[1] for a in ops]))
    q = left.shape[2] * right.shape[2] * int(np.prod([a.shape[2] for a in ops]))
    lt, rt, opst = left.transpose(2, 1, 0), right.transpose(2, 1, 0), adjoint(ops)
    if p + q > 4 * k + 1:
        both = LinearOperator(
            (p + q, p + q),
            dtype=float,
            matvec=lambda z: np.concatenate(
                [_apply(left, ops, right, z[p:]), _apply(lt, opst, rt, z[:p])]
            ),
        )
        try:
            w, z = eigsh(both, 2 * k, which="LM", maxiter=300)
            top = np.argsort(-w)[:k]
            if w[top[-1]] > 1e-10 * w[top[0]]:
                return z[:p, top] * 2**0.5, w[top], z[p:, top] * 2**0.5
        except ArpackError:
            pass
    u, s, vh = np.linalg.svd(
        np.array([_apply(left, ops, right, e) for e in np.eye(q)]).T, full_matrices=False
    )
    return u[:, :k], s[:k], vh[:k].T


def _split(x, rows, delta, max_bond, floor):
    u, s, vh = np.linalg.svd(x.reshape(rows, -1), full_matrices=False)
    keep = int((np.sqrt(np.cumsum(s[::-1] ** 2))[::-1] > delta * np.linalg.norm(s)).sum())
    keep = min(max(keep, floor), max_bond, len(s))
    return u[:, :keep], s[:keep, None] * vh[:keep]


def solve(a, k, eps=1e-8, bsz=1, max_bond=10**6, max_sweeps=10, seed=0):
    """Return (singular values, relative residual, full sweeps, largest bond)."""
    rng, n = np.random.default_rng(seed), len(a)
    frames = [_start([c.shape[m] for c in a], k, rng) for m in (1, 2)]
    envs = [np.ones((1, 1, 1))]
    for m in range(n - 1):
        envs.append(_grow(envs[-1], frames[0][m], a[m], frames[1][m]))
    for half in range(2 * max_sweeps):
        # Mirror the chain, so that every half sweep runs from left to right.
        a, rights, envs = (
            [c.transpose(3, 1, 2, 0) for c in a[::-1]],
            envs[::-1],
            [np.ones((1, 1, 1))],
        )
        frames = [[c.transpose(2, 1, 0) for c in f[::-1]] for f in frames]
        delta = eps / np.sqrt(n - 1) * (100 if half == 0 else 1)
        for m in range(n - 1):
            u, s, v = _local(envs[m], a[m : m + bsz], rights[m + bsz - 1], k)
            for side, (f, x) in enumerate(zip(frames, (u, v))):
                l, d, (_, d2, r2) = envs[m].shape[2 * side], f[m].shape[1], f[m + 1].shape
                q, rest = _split(x, l * d, delta, max_bond, -(-k // (d2 * r2)))
                if bsz == 1:
                    rest = np.einsum("abk,bdc->adck", rest.reshape(len(rest), -1, k), f[m + 1])
                f[m], f[m + 1] = q.reshape(l, d, -1), rest.reshape(len(rest), d2, -1)
            envs.append(_grow(envs[m], frames[0][m], a[m], frames[1][m]))
        if half % 2:
            r = residual(adjoint(a), frames[1], s, frames[0]) / np.linalg.norm(s)
            if r < eps:
                break
    return s, r, (half + 1) // 2, max(len(c) for f in frames for c in f)
