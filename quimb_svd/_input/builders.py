"""The terms and the sector of a ``quimb.operator.SparseOperatorBuilder``.

Its own ``build_mpo`` needs networkx, leaves far more channels, and forgets the sector.
"""

import copy
from collections.abc import Sequence

import numpy as np
from quimb.operator import HilbertSpace, SparseOperatorBuilder, get_mat

from .arrays import finite_array
from .charge import BySite, Charge

Product = dict[int, np.ndarray]
"""Cores of bond one, by register and in order."""


def read(builder: SparseOperatorBuilder) -> tuple[int, tuple[Charge, ...], list[Product]]:
    """The number of sites, the charges of the sector, and the terms."""
    builder = _unshared(builder)
    space, dtype = builder.hilbert_space, builder.get_dtype()
    if not space.nsites or any(space.site_size(site) != 2 for site in space.sites):
        raise ValueError(
            "The builder has no sites, or some that do not have two states. Add a term, or for "
            "larger sites give a list of MPOs."
        )
    finite_array([weight for weight, _ in builder.terms], "The builder")
    # A term of zero on all sites, so that those which no other term touches are present too.
    products = [dict.fromkeys(range(space.nsites), np.zeros((1, 2, 2, 1), dtype))]
    for weight, factors in builder.terms:
        placed = sorted((space.site_to_reg(site), name) for name, site in factors) or [(0, "I")]
        cores = {n: get_mat(name)[None, :, :, None] for n, name in placed}
        cores[placed[0][0]] = weight * cores[placed[0][0]]
        products.append({n: core.astype(dtype, copy=False) for n, core in cores.items()})
    return space.nsites, _sector(space), products


def check_same_sites(builders: Sequence[SparseOperatorBuilder]) -> None:
    if len({_unshared(x).hilbert_space.sites for x in builders}) > 1:
        raise ValueError(
            "The builders differ in their sites, or in the order of those. Give them all the same "
            "hilbert_space."
        )


def _unshared(builder: SparseOperatorBuilder) -> SparseOperatorBuilder:
    """Asking for its Hilbert space fixes that, and the builder would then refuse new sites."""
    return copy.copy(builder)


def _sector(space: HilbertSpace) -> tuple[Charge, ...]:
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
