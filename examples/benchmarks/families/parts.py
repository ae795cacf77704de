"""What the families are made of: operators from terms, and the lowest levels of solvable models."""

import itertools
import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from matrices import cores_of
from models import CREATE

import quimb_svd as qs


class Draw(NamedTuple):
    A: Any
    known: np.ndarray
    options: dict = {}  # noqa: RUF012

    @property
    def singular(self):
        return self.options.get("which") in ("LM", "SM")

    def solved(self, **options):
        """The result, and whether it warned."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            solve = qs.svds if self.singular else qs.eigsh
            result = solve(self.A, len(self.known), **self.options | options)
        return result, any(x.category is qs.ConvergenceWarning for x in caught)

    def is_right(self, result):
        """Within three times `value_tol`, or else a relative 1e-6. Zeros may be unresolved."""
        scale = abs(self.known).max()
        allowed = 3 * self.options.get("value_tol", 0) or 1e-6 * scale
        if not scale:
            allowed = max(allowed, 1e-6, result.residuals.max())
        return bool(abs(np.sort(list(result)[-2]) - np.sort(self.known)).max() <= allowed)


def summed(n, terms):
    """The MPO of terms (coefficient, {site: matrix})."""
    unit = np.eye(len(next(iter(terms[0][1].values()))))
    dtype = np.result_type(float, *{np.result_type(c, *x.values()) for c, x in terms})
    cores, before = [], ["first", "last"]
    for site in range(n):
        steps = [("first", "first", unit), ("last", "last", unit)]
        for name, (c, factors) in enumerate(terms):
            if (first := min(factors)) <= site <= (last := max(factors)):
                ends = "first" if site == first else name, "last" if site == last else name
                steps.append((*ends, factors.get(site, unit) * (c if site == last else 1)))
        after = [*dict.fromkeys(target for _, target, _ in steps)]
        core = np.zeros((len(before), *unit.shape, len(after)), dtype)
        for source, target, matrix in steps:
            core[before.index(source), :, :, after.index(target)] += matrix
        cores, before = [*cores, core], after
    return qs.operators.from_cores([cores[0][:1], *cores[1:-1], cores[-1][..., 1:2]])


def kron(factors):
    """The cores of a Kronecker product."""
    return [np.asarray(x)[None, ..., None] for x in factors]


def times(*operators):
    """The cores of a product of operators that are given as cores."""
    cores = operators[0]
    for other in operators[1:]:
        pairs = (np.einsum("aimb,cmjd->acijbd", x, y) for x, y in zip(cores, other))
        cores = [t.reshape(t.shape[0] * t.shape[1], *t.shape[2:4], -1) for t in pairs]
    return cores


def unitaries(rng, n, d=2, dtype=float):
    real, imaginary = rng.standard_normal((2, n, d, d))
    return np.linalg.qr(real + 1j * imaginary if dtype is complex else real)[0]


def conjugated(A, cores):
    """W A Wᴴ, for the cores of W."""
    adjoint = [core.conj().swapaxes(1, 2) for core in cores]
    return qs.operators.from_cores(times(cores, cores_of(A), adjoint))


def free_fermions(hops, potential, create=CREATE):
    """The terms of a chain, and the energies of its modes."""
    terms = [(v, {i: create @ create.T}) for i, v in enumerate(potential)]
    for (i, t), c in itertools.product(enumerate(hops), (create, create.T)):
        terms.append((-t, {i: c, i + 1: c.T}))
    return terms, scipy.linalg.eigvalsh_tridiagonal(potential, -np.asarray(hops))


def lowest_sums(lists, k):
    """Of one number from each list."""
    sums = np.zeros(1)
    for numbers in lists:
        sums = np.sort((sums[:, None] + numbers).ravel())[:k]
    return sums


def lowest_fillings(modes, k, particles=None):
    """The energies of fermions in these modes."""
    if particles is None:
        return lowest_sums([[0, energy] for energy in modes], k)
    modes = np.sort(modes)
    edge = modes[max(0, particles - k) : particles + k]  # only these can change
    sums = [*map(sum, itertools.combinations(edge, min(k, particles)))]
    return modes[: max(0, particles - k)].sum() + np.sort(sums)[:k]


def lowest_configurations(n, terms, k, particles=None):
    """The energies and digits of the lowest states of diagonal terms, by a transfer matrix.

    With `particles`, the digits add up to that.
    """
    d, span = len(next(iter(terms[0][1].values()))), max(max(x) - min(x) for _, x in terms)
    states = [(0.0, ())]
    for site in range(n):
        ending, groups = [(c, x) for c, x in terms if max(x) == site], {}
        for (energy, digits), digit in itertools.product(states, range(d)):
            digits = (*digits, digit)
            for c, factors in ending:
                for i, matrix in factors.items():
                    c = c * matrix[digits[i], digits[i]]
                energy += c
            boundary = digits[-span:], particles and sum(digits)
            groups.setdefault(boundary, []).append((energy, digits))
        states = [state for group in groups.values() for state in sorted(group)[:k]]
    energies, digits = zip(*sorted(x for x in states if particles in (None, sum(x[1])))[:k])
    return np.array(energies), digits
