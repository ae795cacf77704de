"""Physical models as MPOs, with exact answers from other means, for the benchmarks and tests."""

import heapq
import itertools

import numpy as np
import scipy.linalg
import scipy.sparse

from quimb_svd import operators

ONE, X, Z = np.eye(2), np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
CREATE, NUMBER = np.eye(2, k=-1), np.diag([0.0, 1])
HOP = [(-CREATE, CREATE.T), (-CREATE.T, CREATE)]
EXCHANGE = [(0.5 * CREATE, CREATE.T), (0.5 * CREATE.T, CREATE), (0.25 * Z, Z)]


def pairwise_sum(fields, pairs, strengths=(1,), all_to_all=()):
    """One field on each site, plus a ⊗ b for each pair (a, b) at distances 1, 2, …

    `strengths` has one number for each distance, or a row of them for each right-hand site.
    """
    n, d = len(fields), len(fields[0])
    strengths = np.broadcast_to(strengths, (n, np.shape(strengths)[-1]))
    reach = strengths.shape[1]
    bond = 2 + reach * len(pairs) + len(all_to_all)
    dtype = np.result_type(float, *fields, *sum([*pairs, *all_to_all], ()))
    cores = np.zeros((n, bond, bond, d, d), dtype)
    cores[:, 0, 0] = cores[:, -1, -1] = np.eye(d)
    cores[:, 0, -1] = fields
    for number, (a, b) in enumerate(pairs):
        channels = 1 + number * reach + np.arange(reach)
        cores[:, 0, channels[0]], cores[:, channels[:-1], channels[1:]] = a, np.eye(d)
        cores[:, channels, -1] = strengths[:, :, None, None] * b
    for channel, (a, b) in enumerate(all_to_all, 1 + reach * len(pairs)):
        cores[:, 0, channel], cores[:, channel, channel], cores[:, channel, -1] = a, np.eye(d), b
    cores = cores.transpose(0, 1, 3, 4, 2)
    return operators.from_cores([cores[0, :1], *cores[1:-1], cores[-1, ..., -1:]])


def couplings(lattice, n):
    """J[i < j] of a "chain", "ring", "cylinder<width>", "power<exponent>" or "haldane"."""
    J = np.zeros((n, n))
    for i, j in zip(*np.triu_indices(n, 1)):
        if lattice == "haldane":  # one over the square of the chord
            J[i, j] = (n / np.pi * np.sin(np.pi * (j - i) / n)) ** -2
        elif lattice.startswith("power"):
            J[i, j] = 1 / (j - i) ** float(lattice[5:])
        elif lattice.startswith("cylinder"):
            width = int(lattice[8:])
            (x, y), (u, v) = divmod(i, width), divmod(j, width)
            J[i, j] = (u - x, v - y) in [(1, 0), (0, 1), (0, width - 1)]
        else:
            J[i, j] = j - i in (1, n - 1 if lattice == "ring" else 1)
    return J


def coupled(J, pairs=EXCHANGE):
    """Σ J[i, j] a_i b_j over i < j and the pairs (a, b). A site has channels until it is done."""
    n, unit, cores = len(J), np.eye(len(pairs[0][0])), []
    waiting = [[i for i in range(cut) if J[i, cut:].any()] for cut in range(n + 1)]
    names = [["first", *((i, t) for i in x for t in range(len(pairs))), "last"] for x in waiting]
    for site, (before, after) in enumerate(itertools.pairwise(names)):
        core = np.zeros((len(before), len(after), *unit.shape), np.result_type(*sum(pairs, ())))
        for row, name in enumerate(before):
            if name in after:
                core[row, after.index(name)] = unit
            if name not in ("first", "last"):
                core[row, -1] = J[name[0], site] * pairs[name[1]][1]
        for t, (a, _) in enumerate(pairs if site in waiting[site + 1] else ()):
            core[0, after.index((site, t))] = a
        cores.append(core.transpose(0, 2, 3, 1))
    return operators.from_cores([cores[0][:1], *cores[1:-1], cores[-1][..., -1:]])


def sparse_pairwise_sum(fields, pairs):
    """The same for neighbours, as a scipy matrix."""
    n, d = len(fields), len(fields[0])

    def placed(term, site, width):
        left, right = (scipy.sparse.identity(d**m) for m in (site, n - site - width))
        return scipy.sparse.kron(scipy.sparse.kron(left, term), right, "csr")

    link = sum(np.kron(a, b) for a, b in pairs)
    terms = [placed(x, m, 1) for m, x in enumerate(fields)] + [
        placed(link, m, 2) for m in range(n - 1)
    ]
    return sum(terms)


def fermions(potential):
    return pairwise_sum([v * NUMBER for v in potential], HOP)


def fermion_modes(potential):
    return scipy.linalg.eigvalsh_tridiagonal(potential, -np.ones(len(potential) - 1))


def free_levels(ground, excitations, k):
    """The lowest k sums of `ground` and any of the `excitations`."""
    levels = [ground]
    for energy in excitations:
        levels = heapq.nsmallest(k, levels + [level + energy for level in levels])
    return np.array(levels)


def fermion_levels(potential, k):
    modes = fermion_modes(potential)
    return free_levels(modes[modes < 0].sum(), abs(modes), k)


def penalized_fermions(n, particles, weight):
    """Hopping plus weight · (N − particles)², and its lowest energy."""
    field = weight * ((1 - 2 * particles) * NUMBER + particles**2 / n * ONE)
    H = pairwise_sum([field] * n, HOP, all_to_all=[(2 * weight * NUMBER, NUMBER)])
    return H, fermion_modes(np.zeros(n))[:particles].sum()


def heisenberg(n, j2=None):
    return pairwise_sum([0 * ONE] * n, EXCHANGE, (1,) if j2 is None else (1, j2))


def hubbard(n, u=4.0, mu=2.0):
    """The states of a site are empty, down, up and both. At mu = u / 2 it is half filled."""
    up, down = np.kron(CREATE, ONE), np.kron(Z, CREATE)
    parity, counts = np.kron(Z, Z), (up @ up.T, down @ down.T)
    hops = [(-c @ parity, c.T) for c in (up, down)]
    field = u * counts[0] @ counts[1] - mu * sum(counts)
    return pairwise_sum([field] * n, hops + [(a.T, b.T) for a, b in hops])


def bose_hubbard(n, u=4.0, mu=1.0, d=4):
    create, count = np.diag(np.arange(1, d) ** 0.5, -1), np.arange(d)
    field = np.diag(u / 2 * count * (count - 1) - mu * count)
    return pairwise_sum([field] * n, [(-create, create.T), (-create.T, create)])


def lindbladian(fields, pairs, jumps):
    """The generator for H = fields + pairs, and a list of jump operators for each site."""
    placed = [(site, x) for site, matrices in enumerate(jumps) for x in matrices]
    return operators.lindbladian(pairwise_sum(fields, pairs), placed)


def driven_chain(n, source=1.0, drain=1.0):
    """Fermions that hop from a source to a drain, and their exact occupations."""
    jumps = [[source**0.5 * CREATE], *[[]] * (n - 2), [drain**0.5 * CREATE.T]]
    rates = np.diag([source, *[0] * (n - 2), drain])
    drift = rates / 2 - 1j * (np.eye(n, k=1) + np.eye(n, k=-1))
    correlations = scipy.linalg.solve_continuous_lyapunov(drift, np.diag(source * np.eye(n)[0]))
    return lindbladian([0 * ONE] * n, HOP, jumps), correlations.diagonal().real


def damped_ising(n, field=0.5, rate=1.0):
    return lindbladian([field * X] * n, [(0.25 * Z, Z)], [[rate**0.5 * CREATE.T]] * n)


def tasep_densities(n, alpha=1.0, beta=1.0):
    """From the matrix product solution of Derrida, Evans, Hakim and Pasquier (1993)."""
    full = np.eye(n + 1) + np.eye(n + 1, k=1)
    empty = full.T.copy()
    full[0, :2], empty[0, 0] = (1 / beta, (alpha + beta - 1) / (alpha * beta)), 1 / alpha
    powers = [np.linalg.matrix_power(full + empty, m) for m in range(n + 1)]
    return (
        np.array([powers[m][0] @ full @ powers[n - 1 - m][:, 0] for m in range(n)])
        / powers[n][0, 0]
    )


def profile(state, trace, observable):
    """The mean of an observable on each site of a steady state, which is a quimb MPS."""

    def total(site):
        tn = state.copy()
        for n in range(state.L):
            tn.vector_reduce_(state.site_ind(n), observable if n == site else trace)
        return tn.contract(all)

    return np.real(np.array([total(n) for n in range(state.L)]) / total(None))
