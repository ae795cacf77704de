"""Charges as the user gives them, and as the solver needs them."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .._core.networks import MPO, Sector, estimate_core_noise
from .._core.prepare import impose_charges
from .._core.tensors import Axis
from .arrays import read_finite
from .checks import check_whole
from .names import public

LARGEST_DENOMINATOR = 60
ROUNDING = 1e-10
"""A charge may be broken by this part of the norm at any accuracy. It adds to the residual."""


@public
@dataclass(frozen=True, eq=False)
class Charge:
    """A sum over the sites of a diagonal operator, and the value that it must have.

    Parameters
    ----------
    onsite : array or callable
        A diagonal matrix or its diagonal, or a function from a site to either. The entries are
        whole numbers or simple fractions, such as ±1/2.
    total : float
        The value of the sum.
    modulo : int, optional
        If given, the sum counts only modulo this.

    Examples
    --------
    >>> import quimb as qu
    >>> import quimb.tensor as qtn
    >>> import quimb_svd as qs
    >>> triplet = qs.Charge(qu.spin_operator("Z"), 1)
    >>> qs.eigsh(qtn.MPO_ham_heis(2), k=1, sector=triplet).w.round(8)
    array([0.25])
    """

    onsite: Any
    total: float
    modulo: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.total, numbers.Real) or not math.isfinite(self.total):
            raise ValueError(f"A charge's total must be a real number, not {self.total!r}.")
        if self.modulo is not None:
            check_whole(self.modulo, "modulo", 2)
        if not callable(self.onsite):
            _read_diagonal(self.onsite)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Charge) or (self.total, self.modulo) != (
            other.total,
            other.modulo,
        ):
            return False
        if callable(self.onsite) or callable(other.onsite):
            return self.onsite == other.onsite
        return _read_diagonal(self.onsite) == _read_diagonal(other.onsite)

    def __hash__(self) -> int:
        return hash((self.total, self.modulo))


def _read_diagonal(onsite: Any) -> list[float]:
    array = read_finite(onsite, "A charge's onsite")
    if array.ndim == 2 and len(array) == len(array.T):
        if abs(array - np.diag(array.diagonal())).max(initial=0) > 1e-12:
            raise ValueError("A charge must be diagonal. Turn the operator to a basis where it is.")
        array = array.diagonal()
    if array.ndim != 1 or abs(array.imag).max(initial=0) > 1e-12:
        raise ValueError("A charge's onsite must be a real diagonal matrix, or its diagonal.")
    return array.real.tolist()


def check_sector(sector: Any) -> tuple[Charge, ...]:
    charges = () if sector is None else sector if isinstance(sector, list | tuple) else (sector,)
    if not all(isinstance(charge, Charge) for charge in charges):
        raise TypeError(f"sector must be a quimb_svd.Charge or a list of them, not {sector!r}.")
    return tuple(charges)


def list_charges(sector: Sequence[Charge], sites: Sequence[int], mpo: MPO) -> list[dict[str, Any]]:
    """Return each charge with its diagonal on every site, in types that JSON holds."""
    if sector and mpo.row_dims != mpo.col_dims:
        raise ValueError("A sector needs an operator with square sites. Leave it out.")
    entries = []
    for charge in sector:
        onsite = [
            _read_diagonal(charge.onsite(n) if callable(charge.onsite) else charge.onsite)
            for n in sites
        ]
        for site, values, d in zip(sites, onsite, mpo.row_dims):
            if len(values) != d:
                raise ValueError(
                    f"A charge has {len(values)} entries on site {site}, which has {d} states. "
                    "Give one for each state, by a function of the site if the sites differ."
                )
        entries.append(
            {
                "onsite": onsite,
                "total": float(charge.total),
                "modulo": charge.modulo and int(charge.modulo),
            }
        )
    return entries


class BySite(dict):
    """A function from a site to its diagonal, which shows what it holds."""

    __call__ = dict.__getitem__


def as_charge(entry: dict[str, Any], sites: Sequence[int]) -> Charge:
    """Turn an entry of `list_charges` back into a `Charge`."""
    first, *others = onsite = entry["onsite"]
    given = first if all(x == first for x in others) else BySite(zip(sites, onsite))
    return Charge(given, entry["total"], entry["modulo"])


def impose_sector(
    mpo: MPO, entries: list[dict[str, Any]], eigen: bool, accuracy: float
) -> tuple[MPO, tuple[int, ...]]:
    """Return the operator with these charges on its channels, and their totals in whole numbers."""
    columns, totals, moduli = zip(*map(_to_whole_numbers, entries))
    sites = [Axis.from_charges(np.array(site).T, moduli) for site in zip(*columns)]
    total = tuple(int(x) for x in totals if x.denominator == 1 and abs(x) <= 2**53)
    empty = len(total) < len(totals) or not Sector(sites, total).size

    allowed = max(accuracy, 10 * estimate_core_noise(mpo), ROUNDING)
    if (charged := impose_charges(mpo, sites, allowed, eigen)).operator_error > allowed:
        number, size = _find_first_broken(mpo, sites, allowed, eigen) or (0, charged.operator_error)
        also = "" if eigen else ", nor change it by a fixed amount"
        cure = "Check its onsite against the order of the site's states, give it a modulo"
        if size < 0.01:
            cure = "Build the operator with less compression, raise tol above that"
        raise ValueError(
            f"The operator does not conserve charge {number} of the sector{also}: it breaks it by "
            f"about {size:.1e} of its norm, and the accuracy asked for is {allowed:.1e}. {cure}, "
            "or leave the charge out."
        )
    if empty:
        wanted = ", ".join(f"{entry['total']:g}" for entry in entries)
        raise ValueError(f"The sector is empty: no basis state has the total {wanted}. Change it.")
    return charged, total


def _find_first_broken(
    mpo: MPO, sites: list[Axis], allowed: float, eigen: bool
) -> tuple[int, float] | None:
    """Return the first of several charges that is broken on its own, and by how much."""
    if len(moduli := sites[0].moduli) == 1:
        return None
    for n, modulo in enumerate(moduli.tolist()):
        alone = [Axis.from_charges(site.charges[:, [n]], [modulo]) for site in sites]
        if (size := impose_charges(mpo, alone, allowed, eigen).operator_error) > allowed:
            return n, size
    return None


def _to_whole_numbers(entry: dict[str, Any]) -> tuple[list[list[int]], Fraction, int]:
    """Scale a charge so that its entries are whole. Return those, its total and its modulus."""

    def exact(x: float) -> Fraction:
        return Fraction(x).limit_denominator(LARGEST_DENOMINATOR)

    known = {x: exact(x) for values in entry["onsite"] for x in values}
    for x in (x for x in known if abs(known[x] - x) > 1e-9):
        raise ValueError(
            f"A charge has the entry {x}. Scale it to whole numbers or simple fractions."
        )
    unit = math.lcm(*(x.denominator for x in known.values()))
    total = (Fraction(entry["total"]) * unit).limit_denominator(10**6)
    columns = [[int(known[x] * unit) for x in values] for values in entry["onsite"]]
    modulo = (entry["modulo"] or 0) * unit
    if max(modulo, sum(max(map(abs, x)) for x in columns)) > 2**53:
        raise ValueError(
            "A charge has too many totals: its entries or its modulo exceed 2^53. Lower them."
        )
    return columns, total % modulo if modulo else total, modulo
