"""What the jobs are made of: gates, grids, free fermions and collective spins."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from families.parts import kron, lowest_sums, unitaries
from models import CREATE, ONE

import quimb_svd as qs


class Job(NamedTuple):
    A: Any
    known: np.ndarray
    options: dict | None = None
    """These are for `svds`. With None, the job is a call of `norm`."""

    def solve(self):
        if self.options is None:
            return np.array([qs.norm(self.A)])
        return qs.svds(self.A, len(self.known), **self.options).s


def layer(n, gates):
    """The cores of two-site gates, given under their first sites."""
    cores = kron([ONE] * n)
    for site, gate in gates.items():
        left, sizes, right = np.linalg.svd(gate.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
        kept = sizes > 1e-14 * sizes[0]
        cores[site] = (left * sizes)[:, kept].reshape(1, 2, 2, -1)
        cores[site + 1] = right[kept].reshape(-1, 2, 2, 1)
    return cores


def bricks(n, gates):
    """The layers of one gate on each bond: the odd bonds, then the even ones, which act first."""
    return [layer(n, {i: gates[i] for i in range(first, n - 1, 2)}) for first in (1, 0)]


def random_gates(rng, n):
    return unitaries(rng, n - 1, 4, complex)


def difference_of(first, second):
    """The terms of the difference of two operators that are given as cores."""
    return [qs.operators.from_cores(x) for x in (first, [-second[0], *second[1:]])]


def banded(n, below, on, above):
    """The cores of a tridiagonal Toeplitz matrix of size 2^n. The bond holds the carry."""
    core = np.zeros((3, 2, 2, 3))
    core[0, :, :, 0] = ONE
    for carry, step in (1, CREATE), (2, CREATE.T):
        core[0, :, :, carry], core[carry, :, :, carry] = step, step.T
    return [core[:1], *[core] * (n - 2), (core @ np.array([on, below, above]))[..., None]]


def side_by_side(*parts):
    """The MPO whose sites are those of several lists of cores in turn."""
    return qs.operators.from_cores([core for part in parts for core in part])


def majorana_generator(n, fields=0.0, couplings=0.0):
    """The matrix by which −i(Σ field X + Σ coupling Z Z) moves the 2n Majorana operators."""
    links = np.zeros(2 * n - 1, complex)
    links[::2], links[1::2] = fields, couplings
    return 2 * (np.diag(links, 1) - np.diag(links, -1))


def extreme_products(factors, k, sign):
    """The k largest (sign 1) or least (sign −1) products of one number from each list."""
    return np.exp(-sign * lowest_sums([-sign * np.log(x) for x in factors], k))


def largest_over_spins(n, k, build):
    """The k largest values of a collective operator, which `build` makes from S⁻ and Sᶻ."""
    found = []
    for lost in range(n // 2 + 1):
        spin, copies = n / 2 - lost, math.comb(n, lost) * (n - 2 * lost + 1) // (n - lost + 1)
        m = np.arange(-spin, spin + 1)
        lower = np.diag(np.sqrt((spin + m[1:]) * (spin - m[1:] + 1)), 1)
        found += [scipy.linalg.svdvals(build(lower, np.diag(m)))] * min(k, copies)
    return -np.sort(-np.concatenate(found))[:k]


def collective(n, on_site, pairs):
    """The MPO of Σ on_site, and of Σ a b over all i < j for each (a, b) in `pairs`."""
    core = np.einsum("ab,ij->aijb", np.eye(len(pairs) + 2), ONE).astype(complex)
    core[0, :, :, -1] = on_site
    for channel, (a, b) in enumerate(pairs, 1):
        core[0, :, :, channel], core[channel, :, :, -1] = a, b
    return qs.operators.from_cores([core[:1], *[core] * (n - 2), core[..., -1:]])
