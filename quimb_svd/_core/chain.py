"""An operator as a list of balanced cores, and what follows from the cores alone."""

import math
from functools import cached_property

import numpy as np

from . import linalg as la
from .linalg import Array, Scaled


class Chain:
    """The matrix ``2**exponent`` times a product of cores shaped (left, row, column, right)."""

    def __init__(self, cores: list[Array], exponent: int = 0) -> None:
        self.cores = cores
        self.exponent = exponent
        self.row_dims = [core.shape[1] for core in cores]
        self.col_dims = [core.shape[2] for core in cores]

    def __len__(self) -> int:
        return len(self.cores)

    def __reduce__(self) -> tuple:
        return Chain, (self.cores, self.exponent)  # without the cached views

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.row_dims), math.prod(self.col_dims)

    @property
    def max_bond(self) -> int:
        return max(core.shape[0] for core in self.cores)

    @property
    def typical_bond(self) -> int:
        return sorted(core.shape[0] for core in self.cores)[len(self) // 2]

    @cached_property
    def gates(self) -> list[Array]:
        """The cores laid out as (row, right, left, column), which the products use as they are."""
        views = [la.permute(core, 1, 3, 0, 2) for core in self.cores]
        return [view.reshape(-1).reshape(view.shape) for view in views]

    @cached_property
    def adjoint(self) -> "Chain":
        """The conjugate transpose, which is this very chain if every block is Hermitian."""
        cores = [la.permute(core, 0, 2, 1, 3).conj() for core in self.cores]
        if self.row_dims == self.col_dims and all(
            (x == y).all() for x, y in zip(cores, self.cores)
        ):
            return self
        return Chain(cores, self.exponent)

    @cached_property
    def mirror(self) -> "Chain":
        return Chain([la.permute(core, 3, 1, 2, 0) for core in self.cores[::-1]], self.exponent)

    def facing(self, mirrored: bool) -> "Chain":
        return self.mirror if mirrored else self

    @cached_property
    def canonical(self) -> "Chain":
        """The same matrix, right-canonical as if it were a vector.

        Rounding here is relative to the Frobenius norm, which can dwarf the largest singular
        value. So this form may guide a search but never stands in for the operator.
        """
        cores, exponent = [], self.exponent
        carry = la.eye(1, self.cores[0])
        for core in self.cores[:0:-1]:
            left, row, col, right = core.shape
            matrix = (core.reshape(-1, right) @ carry).reshape(left, -1)
            basis = la.orthonormal(matrix.T)
            cores.append(basis.T.reshape(basis.shape[1], row, col, -1))
            carry, shift = la.normalized(matrix @ basis.conj())
            exponent += shift
        return Chain([self.cores[0] @ carry, *cores[::-1]], exponent)

    @property
    def frobenius(self) -> Scaled:
        head = self.canonical.cores[0]
        return Scaled(la.row_norms(head.reshape(1, -1)), self.canonical.exponent)

    @property
    def unit_cores(self) -> list[Array]:
        """The canonical cores of the matrix over its Frobenius norm."""
        head, *tail = self.canonical.cores
        return [head / (float(self.frobenius.mantissas[0]) or 1.0), *tail]

    @cached_property
    def fourth_moment(self) -> float:
        """The sum of the singular values' fourth powers, over the Frobenius norm's."""
        env = la.eye(1, self.cores[0])
        for core in self.unit_cores:
            a, _, j, b = core.shape
            flat = la.permute(core, 1, 0, 2, 3).reshape(-1, a * j * b)
            gram = (la.dag(flat) @ flat).reshape(a, j, b, a, j, b)
            gram = la.permute(gram, 0, 3, 1, 4, 2, 5).reshape(a * a, -1)  # a core of AᴴA
            env = la.dag(gram.reshape(-1, b * b)) @ (env @ gram).reshape(-1, b * b)
        return float(env[0, 0].real)

    @cached_property
    def cancellation(self) -> float:
        """How many times the channels of the worst bond outweigh their sum, in Frobenius norm.

        Rounding errors grow by this factor. It is large for a difference of close operators
        and for an ill-conditioned gauge.
        """
        (size,), exponent = self.frobenius
        if not size:
            return math.inf if all(core.any() for core in self.cores) else 1.0
        sums = [
            Scaled(x.mantissas[None] @ y.mantissas, x.exponent + y.exponent + self.exponent)
            for x, y in zip(_channel_norms(self), _channel_norms(self.mirror)[::-1])
        ]
        return max(1.0, *(float(total.at(exponent)[0] / size) for total in sums))

    @cached_property
    def asymmetry(self) -> float:
        """The Frobenius norm of A − Aᴴ over that of A; infinite if the sites are not square."""
        if self.row_dims != self.col_dims:
            return math.inf
        unit = self.unit_cores
        overlap = la.eye(1, unit[0])
        for core in unit:
            overlap = _transfer(overlap, la.permute(core, 0, 2, 1, 3).conj(), core)
        square = 2 - 2 * float(overlap[0, 0].real)
        if square > la.eps(overlap) ** 0.5 and self.frobenius.mantissas[0]:
            return square**0.5
        carry = la.like([[1, -1]], self.cores[0])  # the square has too few digits, so factor
        for core, other in zip(self.cores, self.adjoint.cores):
            left, *_, right = core.shape
            ours = (carry[:, :left] @ core.reshape(left, -1)).reshape(-1, right)
            theirs = (carry[:, left:] @ other.reshape(left, -1)).reshape(-1, right)
            carry, _ = la.normalized(la.triangular(la.concat([ours, theirs], 1)))
        size, difference = la.row_norms(la.concat([carry.T[:1], carry.sum(1)[None]]))
        return float(difference / size) if size else 0.0


def _transfer(env: Array, bra: Array, ket: Array) -> Array:
    """Take the Frobenius inner product of two operators one site further."""
    grown = (env @ ket.reshape(len(ket), -1)).reshape(-1, ket.shape[3])
    return la.dag(bra.reshape(len(grown), -1)) @ grown


def _channel_norms(chain: Chain) -> list[Scaled]:
    """For every cut, the Frobenius norm of each channel's operator on the sites to its left."""
    gram, exponent = la.eye(1, chain.cores[0]), 0
    norms = [Scaled(np.ones(1), 0)]
    for core in chain.cores:
        gram, shift = la.normalized(_transfer(gram, core, core))
        exponent += shift
        squares = abs(la.host(gram.diagonal())).astype(float) * 2 ** (exponent % 2)
        norms.append(Scaled(squares**0.5, exponent // 2))
    return norms


def balanced(cores: list[np.ndarray]) -> tuple[list[np.ndarray], int]:
    """Drop dead channels and scale the others by powers of two, which changes no digit.

    Afterwards each channel's operator on the sites to its right has a spectral norm of about
    one, so that no gauge, however wild, makes an environment overflow.
    """
    sizes = [_log_block_norms(core) for core in cores]
    reached = [np.ones(1, bool)]
    for size in sizes:
        reached.append(np.isfinite(size[reached[-1]]).any(0))
    if not reached[-1].any():
        return [np.zeros((1, *core.shape[1:3], 1), core.dtype) for core in cores], 0

    scaled = []
    weights, kept = np.zeros(1), np.ones(1, bool)
    for core, size, from_left in zip(cores[::-1], sizes[::-1], reached[-2::-1]):
        totals = np.logaddexp2.reduce(2 * (size[:, kept] + weights), axis=1) / 2
        live = from_left & np.isfinite(totals)
        shifts = np.rint(weights)[None, :] - np.rint(totals[live])[:, None]
        scaled.append(_ldexp(core[live][..., kept], shifts.astype(np.intc)[:, None, None, :]))
        weights, kept = totals[live], live
    return scaled[::-1], int(np.rint(weights[0]))


def _log_block_norms(core: np.ndarray) -> np.ndarray:
    """log2 of each block's spectral norm: exact if its nonzero singular values are equal."""
    if core.shape[1] > core.shape[2]:
        core = core.swapaxes(1, 2)
    blocks = np.ascontiguousarray(core.transpose(1, 2, 0, 3))
    exponents = np.frexp(abs(blocks).max((0, 1)))[1]
    unit = _ldexp(blocks, -exponents)
    second = la.squares(unit).sum((0, 1))
    fourth = la.squares(np.einsum("ijab,kjab->ikab", unit, unit.conj())).sum((0, 1))
    with np.errstate(divide="ignore"):
        return np.log2(fourth / (second + (second == 0))) / 2 + exponents


def _ldexp(x: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    with np.errstate(under="ignore"):
        if np.iscomplexobj(x):
            return np.ldexp(x.real, exponents) + 1j * np.ldexp(x.imag, exponents)
        return np.ldexp(x, exponents)


def summed(*trains: list[np.ndarray]) -> list[np.ndarray]:
    """The cores of a sum, exactly: the bonds add."""
    cores = []
    for parts in zip(*trains):
        lefts, rights = (np.cumsum([0] + [part.shape[axis] for part in parts]) for axis in (0, -1))
        core = np.zeros((lefts[-1], *parts[0].shape[1:-1], rights[-1]), np.result_type(*parts))
        for n, part in enumerate(parts):
            core[lefts[n] : lefts[n + 1], ..., rights[n] : rights[n + 1]] = part
        cores.append(core)
    cores[0] = cores[0].sum(0, keepdims=True)
    cores[-1] = cores[-1].sum(-1, keepdims=True)
    return cores
