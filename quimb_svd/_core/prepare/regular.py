"""The regular form of a sum of local terms, recovered from any gauge.

::

        ┌ I  B  D ┐      The first channel holds the identity on all sites to its left, and the
    W = │ 0  A  C │      last on all to its right. D is the term on the site. B begins a longer
        └ 0  0  I ┘      term, A passes it on, and C ends it.

Every step is exact within one core. A compression in the Frobenius norm would lose terms.
"""

import math
from dataclasses import replace

import numpy as np

from ..networks import MPO, estimate_core_noise, grow_overlap
from ..tensors import Array
from ..tensors import linalg as la
from .balancing import flip, flip_regular, level_channels
from .dependences import LARGEST_BOND, find_row_basis, minimize_bonds

EACH_SITE = 3e-14
"""A gauge that mixes channels leaves rounding. This much may be dropped for each site."""
LOOSEST = 1e-11
"""No more than this is dropped in all."""
NEARLY = 1e-4
"""A compression leaves the identity about this close to the span of the channels. It then gets a
channel of its own, and nothing is dropped."""
SPREAD = 0.1
"""In a sum of local terms, at least this part of the weight beside a constant ends in the middle
third of the chain."""
MOST_CANCELLATION = 1e3
"""If the terms cancel more than this, what is dropped as their rounding may matter."""
FEWEST_SITES = 6
"""A shorter chain gains nothing by this form."""
LONGEST_REACH = 6
"""Terms count as short if they span no more than this many bonds."""
TOL_SHARE = 0.01
"""The form may drop this part of the tolerance."""


def to_regular_form(mpo: MPO, tol: float) -> MPO:
    """Return the same matrix in regular form, to far within `tol`, if it is a sum of local terms.

    Any other operator is returned as it is.
    """
    if mpo.row_dims != mpo.col_dims or len(mpo) < FEWEST_SITES or mpo.max_bond > LARGEST_BOND:
        return mpo
    if mpo.compact is not mpo:  # It is solved as a whole matrix.
        return mpo
    allowed, middle = max(TOL_SHARE * tol, 10 * la.eps(mpo.cores[0])), len(mpo) // 2
    loose = max(min(EACH_SITE * len(mpo), LOOSEST), estimate_core_noise(mpo))
    early = min(middle, 4) + 1
    for side in mpo, mpo.mirror:  # Most operators are ruled out at once.
        first = [la.to_double(core) for core in side.cores[:early]]
        if len(_put_identity_first(first, max(loose, NEARLY), False)[0][-1]) > len(first[-1]):
            return mpo
    if mpo.cancellation > MOST_CANCELLATION or not (level := level_channels(mpo)):
        return mpo
    given, exponent = level

    def attempt(noise: float, checked: bool = True) -> MPO | None:
        cores, lost = _put_identity_first(given, noise, False)
        cores, more = _put_identity_first(flip(cores), noise, True)
        cores = flip_regular(cores)
        if len(cores[middle]) > len(given[middle]) + (0 if checked else 2):
            return None
        reach, beyond = _measure_reach(cores, min(10 * noise, 0.5 * loose))
        if (
            checked
            and reach is None
            and len(cores[middle]) > len(minimize_bonds(given, noise)[middle])
        ):
            return None
        cores = [la.like(np.ascontiguousarray(core), mpo.cores[0]) for core in cores]
        return MPO(cores, exponent, (0, -1), reach, operator_error=math.hypot(lost, more, beyond))

    found = attempt(loose)
    if found and found.operator_error > estimate_core_noise(mpo):  # That may have been a tiny term.
        finer = attempt(estimate_core_noise(mpo))
        # Rounding may pass for a term of longer reach, which would only cost time.
        if finer and (
            finer.operator_error < 0.1 * found.operator_error or found.operator_error > allowed
        ):
            found = finer
    if not found or found.operator_error > min(loose, allowed):
        nearly = _is_nearly_local(mpo) and _is_nearly_local(mpo.mirror)
        found = attempt(estimate_core_noise(mpo), checked=False) if nearly else None
    if (
        not found
        or found.operator_error > min(loose, allowed)
        or not (found.reach or _is_nearly_local(mpo))
    ):
        return mpo
    return replace(found, operator_error=math.hypot(found.operator_error, mpo.operator_error))


def _is_nearly_local(mpo: MPO) -> bool:
    """Return whether the channels nearly span the identity on the right, and terms end everywhere.

    A differential operator with a smooth potential has its weight on the first and last sites.
    """
    cores = [la.to_double(core) for core in mpo.unit_cores]
    identity, gram, ended = [np.ones(1)], np.ones((1, 1)), []
    for core in cores[::-1]:
        identity.insert(0, core.trace(0, 1, 2) @ identity[0] / core.shape[1] ** 0.5)
    for core, overlaps in zip(cores, identity):
        ended.append(float((overlaps.conj() @ gram @ overlaps).real))
        gram = grow_overlap(gram, core, core)
    middle = ended[2 * len(cores) // 3] - ended[len(cores) // 3]
    spanned = 1 - la.norm(identity[min(len(cores) // 3, 4)]) ** 2 <= (10 * NEARLY) ** 2
    return spanned and middle > SPREAD * max(1 - ended[0], NEARLY**2)


def _put_identity_first(
    cores: list[np.ndarray], noise: float, keep_first: bool
) -> tuple[list[np.ndarray], float]:
    """Make channel 0 the identity on the left, and the others traceless and independent.

    With `keep_first`, the old channel 0 is mixed with no other, and comes last.
    """
    done, carry, lost = [], np.ones((1, 1)), 0.0
    for core in cores[:-1]:
        core = np.tensordot(carry, core, 1)
        a, d, _, b = core.shape
        size, unit = abs(core).max(), np.zeros((a, d, d, 1))
        unit[0, :, :, 0] = np.eye(d)
        traces = core[0].trace() / d
        rest = (core - unit * traces).reshape(-1, b)
        basis, dropped = find_row_basis(rest[:, 1:] if keep_first else rest, noise * size)
        if keep_first:
            basis = np.vstack([np.pad(basis, [(0, 0), (1, 0)]), np.eye(1, b)])
        done.append(np.concatenate([unit, (rest @ la.dag(basis)).reshape(a, d, d, -1)], 3))
        carry, lost = np.vstack([traces, basis]), math.hypot(lost, dropped / (size or 1))
    return [*done, np.tensordot(carry, cores[-1], 1)], lost


def _measure_reach(cores: list[Array], noise: float) -> tuple[int | None, float]:
    """Return the most bonds that any term spans, and the size of what reaches further.

    The first is None if the terms are long.
    """
    passing = [la.to_double(core)[1:-1, :, :, 1:-1] for core in cores[1:-1]]
    products = [np.eye(len(a)) for a in passing]
    for reach in range(1, LONGEST_REACH + 1):
        products = [
            np.tensordot(x, a, 1).reshape(len(x) * a.shape[1] ** 2, a.shape[3])
            for x, a in zip(products, passing[reach - 1 :])
        ]
        if (beyond := max(map(la.norm, products), default=0)) <= noise:
            return reach, beyond
        products = [la.r_factor(x) if x.size else x for x in products]
    return None, 0.0
