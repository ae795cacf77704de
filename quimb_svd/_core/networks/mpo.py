"""An operator as a list of cores, and what follows from the cores alone.

An index of the bond between two cores is called a *channel*. It carries one operator on the sites
to its left, and one on those to its right.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..tensors import (
    AnyAxis,
    Array,
    Axis,
    Charge,
    Scaled,
    SiteTensor,
    reduce_charges,
    split_exponent,
)
from ..tensors import linalg as la

CORE_ROUNDING = 1e-13
"""In double precision, what is below this part of a core is taken for the rounding of its gauge."""
WIDE, LITTLE_SAVED = 32, 16
"""From this bond on, cores save little unless the matrix has that many times more entries."""
GRID, COARSER = 0.01, 16
"""A finite difference changes each digit half as often as the next. So on a grid some site has less
than this part of the squared Frobenius norm off its diagonal, and so many times less than another.
A weakly coupled chain has little on every site."""


class Charges(NamedTuple):
    """The charges of an MPO's sites and bonds.

    A channel has minus the charge that the sites on its left add.
    """

    sites: list[Axis]
    channels: list[Axis]

    def mirror(self) -> "Charges":
        return Charges(self.sites[::-1], [x.dual for x in self.channels[::-1]])

    def adjoint(self) -> "Charges":
        return Charges(self.sites, [x.dual for x in self.channels])

    def shift_total(self, total: Charge) -> Charge:
        """Return the total charges of A·v, given those of v."""
        first, *_, last = self.channels
        return tuple(
            reduce_charges(total + first.charges[0] - last.charges[0], first.moduli).tolist()
        )

    @property
    def is_neutral(self) -> bool:
        """It is True if the operator keeps each vector in its sector."""
        return self.channels[0].keys == self.channels[-1].keys


@dataclass(eq=False, repr=False)
class MPO:
    """The matrix ``2**exponent`` times a product of cores shaped (left, row, column, right).

    The cores are never changed, so whatever is found out about them is cached.
    """

    cores: list[Array]
    exponent: int = 0
    identity_channels: tuple[int, int] | None = None
    """This is set only for a sum of local terms in regular form (see `prepare/regular.py`). It
    names the channels that hold the identity on all sites to the left, and on all to the right."""
    reach: int | None = None
    """If the terms of a regular form are short, this is the most bonds that one spans."""
    charges: Charges | None = None
    """If these are set, the vectors may have charges too."""
    operator_error: float = 0.0
    """This is how far its preparation has taken it from the user's matrix, relative to its norm."""

    def __post_init__(self) -> None:
        self.row_dims = [core.shape[1] for core in self.cores]
        self.col_dims = [core.shape[2] for core in self.cores]
        self.row_axes: list[AnyAxis] = self.charges.sites if self.charges else self.row_dims
        self.col_axes: list[AnyAxis] = self.charges.sites if self.charges else self.col_dims
        bonds = [1, *(core.shape[3] for core in self.cores)]
        self.channels: list[AnyAxis] = self.charges.channels if self.charges else bonds
        self.cache: dict[Any, Any] = {}

    def __len__(self) -> int:
        return len(self.cores)

    def __reduce__(self) -> tuple:
        return MPO, tuple(getattr(self, x.name) for x in fields(self))  # Without the cached views.

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.row_dims), math.prod(self.col_dims)

    @cached_property
    def is_zero(self) -> bool:
        """It is True if a core is zero. Reading an operator makes it so if its terms cancel."""
        return not all(core.any() for core in self.cores)

    @property
    def is_local_sum(self) -> bool:
        """It is True if the operator was seen to be a sum of local terms, of any range."""
        return self.identity_channels is not None

    @property
    def has_short_terms(self) -> bool:
        """It is True if, moreover, each term spans only a few bonds."""
        return bool(self.reach)

    @property
    def max_bond(self) -> int:
        return max(core.shape[0] for core in self.cores)

    @property
    def typical_bond(self) -> int:
        """This is the median bond."""
        return sorted(core.shape[0] for core in self.cores)[len(self) // 2]

    @cached_property
    def site_tensors(self) -> list[SiteTensor]:
        return [*map(as_site_tensor, self.cores, self.row_axes, self.channels[1:])]

    @cached_property
    def without_charges(self) -> "MPO":
        return replace(self, charges=None) if self.charges else self

    def with_charges(self, charges: Charges) -> "MPO":
        """Put charges on the same cores.

        What has been found out about them need not be found again.
        """
        charged = replace(self, charges=charges)
        charged.without_charges = self.without_charges
        return charged

    @cached_property
    def adjoint(self) -> "MPO":
        """This is the conjugate transpose. It is this very object if every block is Hermitian."""
        cores = [la.permute(core, 0, 2, 1, 3).conj() for core in self.cores]
        if (
            self.row_dims == self.col_dims
            and not self.charges
            and all((x == y).all() for x, y in zip(cores, self.cores))
        ):
            return self
        adjoint = replace(self, cores=cores, charges=self.charges and self.charges.adjoint())
        if self.compact is not self:
            adjoint.compact = self.compact.adjoint
        return adjoint

    @cached_property
    def mirror(self) -> "MPO":
        """This is the same operator with its sites in the opposite order."""
        cores = [la.permute(core, 3, 1, 2, 0) for core in self.cores[::-1]]
        ends = self.identity_channels and self.identity_channels[::-1]
        charges = self.charges and self.charges.mirror()
        mirror = replace(self, cores=cores, identity_channels=ends, charges=charges)
        mirror.mirror = self
        return mirror

    def orient(self, mirrored: bool) -> "MPO":
        return self.mirror if mirrored else self

    @cached_property
    def compact(self) -> "MPO":
        """This is the same matrix on a single site, if its cores save little. Otherwise it is
        itself.

        Whatever does not depend on the sites is then far cheaper to find there.
        """
        numbers = sum(math.prod(core.shape) for core in self.cores)
        is_plain = isinstance(self.cores[0], np.ndarray) and not self.charges
        if is_plain and self.max_bond >= WIDE and math.prod(self.shape) <= LITTLE_SAVED * numbers:
            return MPO([fuse_cores(self.cores)], self.exponent, operator_error=self.operator_error)
        return self

    @cached_property
    def canonical(self) -> "MPO":
        """This is the same matrix, made right-canonical as if it were a vector.

        Rounding here is relative to the Frobenius norm, which can dwarf the largest singular
        value. So this form may guide a search but never stands in for the operator.
        """
        cores, exponent = [], self.exponent
        carry = la.eye(1, self.cores[0])
        for core in self.cores[:0:-1]:
            left, row, col, right = core.shape
            matrix = (core.reshape(-1, right) @ carry).reshape(left, -1)
            basis = la.orthonormalize(matrix.T)
            cores.append(basis.T.reshape(basis.shape[1], row, col, -1))
            carry, shift = split_exponent(matrix @ basis.conj())
            exponent += shift
        return MPO([self.cores[0] @ carry, *cores[::-1]], exponent)

    @property
    def frobenius(self) -> Scaled:
        """This is the Frobenius norm."""
        form = self.compact.canonical
        return Scaled(la.row_norms(form.cores[0].reshape(1, -1)), form.exponent)

    @property
    def rms(self) -> Scaled:
        """This is the root mean square of the singular values."""
        norm, exponent = self.channel_norms[-1]
        whole, part = divmod(math.log2(min(self.shape)) / 2, 1)
        return Scaled(norm * 2**-part, exponent + self.exponent - int(whole))

    @property
    def unit_cores(self) -> list[Array]:
        """These are the canonical cores of the matrix over its Frobenius norm."""
        head, *tail = self.canonical.cores
        return [head / (la.length(la.row_norms(head.reshape(1, -1))) or 1.0), *tail]

    @cached_property
    def constant(self) -> Scaled:
        """This is the trace over the size. The sites must be square."""
        total, exponent = la.eye(1, self.cores[0]), self.exponent
        for core, d in zip(self.cores, self.row_dims):
            total, shift = split_exponent(total @ sum(core[:, i, i] for i in range(d)) / d)
            exponent += shift
        return Scaled(la.to_host(total)[0], exponent)

    @property
    def mean_eigenvalue(self) -> Scaled:
        """This is the real part of the `constant`."""
        return Scaled(self.constant.mantissas.real, self.constant.exponent)

    @cached_property
    def off_diagonal_weights(self) -> list[float]:
        """These are the parts of the squared Frobenius norm that change each site that can."""
        changing = (abs(x.sum() - x.trace()) for x in self._weigh_sites() if min(x.shape) > 1)
        return [*map(float, changing)] or [1.0]

    @property
    def is_on_grid(self) -> bool:
        """It is True if the sites look like the digits of a grid, under a finite difference."""
        if self.is_local_sum:
            return False
        weights = self.off_diagonal_weights
        return min(weights) <= min(GRID, max(weights) / COARSER)

    def _weigh_sites(self) -> Iterator[np.ndarray]:
        """Yield for each site the parts of the squared Frobenius norm on its rows and columns."""
        if self.compact is not self:
            rest = la.squares(self.compact.unit_cores[0])
            for i, j in zip(self.row_dims, self.col_dims):
                rest = rest.reshape(i, rest.shape[1] // i, j, -1)
                yield rest.sum((1, 3))
                rest = rest.sum((0, 2))[None]
            return
        env = np.ones((1, 1))
        for core in map(la.to_double, self.without_charges.unit_cores):
            grown = (env @ core.reshape(len(core), -1)).reshape(core.shape)
            yield (grown * core.conj()).real.sum((0, 3))
            env = la.dag(core.reshape(-1, core.shape[3])) @ grown.reshape(-1, core.shape[3])

    @cached_property
    def fourth_moment(self) -> float:
        """This is the sum of the singular values' fourth powers, over the Frobenius norm's."""
        env = la.eye(1, self.cores[0])
        for core in self.unit_cores:
            a, _, j, b = core.shape
            flat = la.permute(core, 1, 0, 2, 3).reshape(-1, a * j * b)
            gram = (la.dag(flat) @ flat).reshape(a, j, b, a, j, b)
            gram = la.permute(gram, 0, 3, 1, 4, 2, 5).reshape(a * a, -1)  # A core of AᴴA.
            env = la.dag(gram.reshape(-1, b * b)) @ (env @ gram).reshape(-1, b * b)
        return float(env[0, 0].real)

    @cached_property
    def cancellation(self) -> float:
        """The channels of the worst bond outweigh their sum this many times, in the Frobenius norm.

        Rounding errors grow by this factor. It is large for a difference of close operators
        and for an ill-conditioned gauge.
        """
        lefts, rights = self.channel_norms, self.mirror.channel_norms[::-1]
        sums = [
            Scaled(x.mantissas[None] @ y.mantissas, x.exponent + y.exponent + self.exponent)
            for x, y in zip(lefts, rights)
        ]

        def divide_by(norm: Scaled) -> float:
            if not (size := norm.mantissas[0]):
                return 1.0 if self.is_zero else math.inf
            return max(1.0, *(float(total.at(norm.exponent)[0] / size) for total in sums))

        quick = divide_by(sums[-1])  # From a square, which has half the digits.
        return quick if quick < la.eps(self.cores[0]) ** -0.25 else divide_by(self.frobenius)

    @cached_property
    def channel_norms(self) -> list[Scaled]:
        """For every cut, these are the Frobenius norms of the channels' operators on its left."""
        gram, exponent = la.eye(1, self.cores[0]), 0
        norms = [Scaled(np.ones(1), 0)]
        for core in self.cores:
            gram, shift = split_exponent(grow_overlap(gram, core, core))
            exponent += shift
            squares = abs(la.to_host(gram.diagonal())).astype(float) * 2 ** (exponent % 2)
            norms.append(Scaled(squares**0.5, exponent // 2))
        return norms


def as_site_tensor(core: Array, site: AnyAxis, channels: AnyAxis) -> SiteTensor:
    """Lay out a core as a map from (left, column) to (row, right)."""
    return SiteTensor(la.permute(core, 1, 3, 0, 2), (site, channels))


def grow_overlap(env: Array, bra: Array, ket: Array) -> Array:
    """Take the Frobenius inner product of two operators one site further."""
    grown = (env @ ket.reshape(len(ket), -1)).reshape(-1, ket.shape[3])
    return la.dag(bra.reshape(len(grown), -1)) @ grown


def estimate_core_noise(mpo: MPO) -> float:
    """Return the relative size of what a change of gauge, or a compression, leaves in a core."""
    return max(CORE_ROUNDING, 10 * la.eps(mpo.cores[0]), 3 * mpo.operator_error)


def fuse_cores(cores: Sequence[np.ndarray]) -> np.ndarray:
    """Contract the cores of several sites into that of one large site."""
    if len(cores) == 1:
        return cores[0]
    x, y = fuse_cores(cores[: len(cores) // 2]), fuse_cores(cores[len(cores) // 2 :])
    both = np.tensordot(x, y, 1).transpose(0, 1, 3, 2, 4, 5)
    return both.reshape(len(x), x.shape[1] * y.shape[1], x.shape[2] * y.shape[2], -1)
