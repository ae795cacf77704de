"""The terms and the sector of a ``quimb.operator.SparseOperatorBuilder``.

The terms are multiplied out here, as the user wrote them. Its own ``terms`` has the wrong factor
where two operators meet on a site, and is stale after a term cancels. Its ``build_mpo`` rests on
that, needs networkx, leaves far more channels, and forgets the sector.
"""

import copy
import warnings
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from quimb.operator import HilbertSpace, SparseOperatorBuilder, get_mat

from .arrays import read_finite
from .charge import BySite, Charge
from .checks import check_length

NEAR_ATOL = 100
"""Terms may have been lost if some coefficient is within this factor of the builder's `atol`."""
BELOW_ATOL = 1e-6
"""That matters if `atol` is more than this part of the largest coefficient."""

Product = dict[int, np.ndarray]
"""A product has cores of bond one, in the order of their registers."""
Factors = tuple[tuple[int, tuple[float, ...]], ...]
"""These hold a product as the four entries of real matrices, whose first nonzero entry is one."""
ONE, Z = (1.0, 0.0, 0.0, 1.0), (1.0, 0.0, 0.0, -1.0)


class Built(NamedTuple):
    """What is read off a builder."""

    sites: tuple[Hashable, ...]
    """These are the builder's names for its registers."""
    sector: tuple[Charge, ...]
    products: list[Product]


def read(builder: SparseOperatorBuilder) -> Built:
    """Return a builder's sites, the charges of its sector, and its terms."""
    space = _get_space(builder)
    _check_coefficients(builder)
    if not space.nsites or any(space.site_size(site) != 2 for site in space.sites):
        raise ValueError(
            "The builder has no sites, or some that do not have two states. Add a term, or for "
            "larger sites give a list of MPOs."
        )
    weights: dict[Factors, complex] = defaultdict(complex)
    for weight, factors in builder.terms_raw:
        placed = [(name, space.site_to_reg(site)) for name, site in factors]
        phase, product = _multiply_out(placed, builder._transform_jordan_wigner)
        weights[product] += phase * weight
    # A real dtype sets only the precision: a complex operator would not survive it.
    is_complex = any(weight.imag for weight in weights.values())
    dtype = np.result_type(builder._dtype or float, np.complex64 if is_complex else np.float32)

    # A term of zero on all sites, so that those which no other term touches are present too.
    products = [dict.fromkeys(range(space.nsites), np.zeros((1, 2, 2, 1), dtype))]
    for product, weight in weights.items():
        if weight:
            cores = {n: np.reshape(x, (1, 2, 2, 1)) for n, x in product or [(0, ONE)]}
            cores[min(cores)] = (weight if is_complex else weight.real) * cores[min(cores)]
            products.append({n: core.astype(dtype) for n, core in cores.items()})
    return Built(tuple(space.sites), _read_sector(space), products)


def _multiply_out(factors: list[tuple[str, int]], fermions: bool) -> tuple[complex, Factors]:
    """Turn a product of named operators into a number and one matrix on each register.

    For `fermions`, each "+" and "-" brings a string of Z on all the registers before its own.
    """
    strings = [n for name, n in factors if fermions and name in ("+", "-")]
    matrices = {n: np.eye(2, dtype=complex) for _, n in factors}
    for name, register in factors:
        matrices[register] = matrices[register] @ get_mat(name)
        if fermions and name in ("+", "-"):
            matrices |= {n: x @ get_mat("z") for n, x in matrices.items() if n < register}
    # Elsewhere only the parity of the strings counts.
    ends = sorted([0] * (len(strings) % 2) + strings)
    product = {n: Z for start, stop in zip(ends[::2], ends[1::2]) for n in range(start, stop)}
    phase = 1 + 0j
    for n, matrix in matrices.items():
        if not matrix.any():
            return 0j, ()
        first = matrix[matrix != 0][0]
        phase, product[n] = phase * first, tuple((matrix / first).real.ravel().tolist())
    return phase, tuple((n, x) for n, x in sorted(product.items()) if x != ONE)


def _check_coefficients(builder: SparseOperatorBuilder) -> None:
    """Object to coefficients near `atol`, since quimb drops smaller ones and leaves no trace."""
    sizes = abs(read_finite([weight for weight, _ in builder.terms_raw], "The builder"))
    cause = f"quimb drops terms below the builder's atol, {builder._atol:g}, as they are added"
    cure = "build it with atol=0, or in larger units"
    if not len(sizes) and not builder.sites_used:
        raise ValueError(f"The builder has no terms. Add a term. If you did: {cause}, so {cure}.")
    if len(sizes) and max(sizes.min() / NEAR_ATOL, BELOW_ATOL * sizes.max()) < builder._atol:
        text = f"The builder may have lost terms: {cause}, and some are near that. So {cure}."
        warnings.warn(text, stacklevel=2)


def _get_space(builder: SparseOperatorBuilder) -> HilbertSpace:
    """Return the Hilbert space without asking the builder, which would then refuse new sites."""
    space = copy.copy(builder).hilbert_space
    check_length(space.nsites, "The builder")
    return space


def _read_sector(space: HilbertSpace) -> tuple[Charge, ...]:
    if space.sector is None:
        return ()
    if space.symmetry != "U1U1":
        return (Charge([0, 1], space.sector, 2 if space.symmetry == "Z2" else None),)
    (size, first), (_, second) = space.sector
    # Early releases of quimb keep each species in one block of registers.
    rank = getattr(space, "site_to_blocked_reg", space.site_to_reg)
    species = [int(rank(site) >= size) for site in space.sites]
    return tuple(
        Charge(BySite({n: [0, int(x == counted)] for n, x in enumerate(species)}), total)
        for counted, total in enumerate((first, second))
    )
