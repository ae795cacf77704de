"""Whatever may stand for an operator, as checked cores: an MPO, a builder, a circuit or a list."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import quimb.tensor as qtn
from quimb.operator import SparseOperatorBuilder

from .._core.prepare import add_terms, form_direct_sum, spread
from .._core.tensors import Array
from . import builders, circuits
from .arrays import find_example_array, is_foreign, to_library_of
from .charge import Charge
from .conversions import make_type_error
from .cores import Layout, estimate_log_norm, read_operator_cores, with_exponent
from .marks import Marks, drop_if_rounding, find_common_padding, read_marks, write_marks
from .names import name_new_bonds

Summand: TypeAlias = (
    qtn.MatrixProductOperator | SparseOperatorBuilder | qtn.Circuit | qtn.CircuitMPS
)
OperatorLike: TypeAlias = Summand | Sequence[Summand]

PLAIN_EXPONENT = 15
"""Up to this, a sum takes exponents into its cores. Some of quimb's methods ignore one."""
PLAIN_ROUNDING = 1e3
"""The MPO of a sum is tagged with its rounding only if that exceeds this many ε times its norm."""


class Given(NamedTuple):
    """The matrix ``10**exponent`` times the product of NumPy cores (left, row, column, right)."""

    cores: list[np.ndarray]
    layout: Layout
    exponent: float = 0.0
    index_names: tuple[str, str] = ("k{}", "b{}")
    example: Array = np.zeros(1)
    """This array has the library and the device that the results belong on."""
    cyclic: bool = False
    """It is True if the operator was a ring before it was opened."""
    sector: tuple[Charge, ...] = ()
    """This is the sector of a builder's Hilbert space."""
    log_rounding: float = -math.inf
    """This is log2 of the absolute error that adding up its terms may have left."""
    log_error: float = -math.inf
    """This is log2 of the absolute error of the conversions that made its terms."""
    padding: tuple[int, int] | None = None
    """If the matrix was padded, this is the shape that it had before."""
    site_names: tuple[Hashable, ...] = ()
    """These are a builder's names for the sites."""

    @property
    def shapes(self) -> list[tuple[int, int]]:
        return [(core.shape[1], core.shape[2]) for core in self.cores]

    @property
    def is_square(self) -> bool:
        return all(rows == cols for rows, cols in self.shapes)

    def log_norm(self) -> float:
        """Return log2 of an estimate of its largest singular value."""
        return estimate_log_norm(self.cores, self.exponent)

    def with_marks_of(self, terms: Sequence["Given"]) -> "Given":
        """Return it with the sector, the padding and the conversion errors of all these terms."""
        sectors = {id(x.sector): x.sector for x in terms}.values()  # a builder's terms share one
        return self._replace(
            sector=(*dict.fromkeys(charge for sector in sectors for charge in sector),),
            log_error=float(np.logaddexp2.reduce([x.log_error for x in terms])),
            padding=find_common_padding([x.padding for x in terms if x.padding]),
        )

    def mark(self, A: qtn.MatrixProductOperator) -> qtn.MatrixProductOperator:
        """Tag a new MPO of this matrix with its padding, its error and its sector."""
        error, logs = 0.0, (self.log_rounding, self.log_error)
        if max(logs) > -math.inf and (log_norm := self.log_norm()) > -math.inf:
            rounding, lost = (2.0 ** min(x - log_norm, 100) for x in logs)
            eps = float(np.finfo(self.cores[0].dtype).eps)
            error = rounding * (rounding > PLAIN_ROUNDING * eps) + drop_if_rounding(lost, eps)
        rows, cols = map(math.prod, zip(*self.shapes)) if self.padding else (0, 0)
        kept = self.padding and (min(self.padding[0], rows), min(self.padding[1], cols))
        write_marks(A, Marks(None if kept == (rows, cols) else kept, error, self.sector))
        return A

    def shift(self, sign: int, z: complex) -> "Given":
        """Return z + sign · A, exactly."""
        if not self.is_square:
            raise ValueError("A shift needs an operator with square sites. Use svds for any other.")
        first, *others = with_exponent(self.cores, self.exponent)
        unit = np.eye(first.shape[1], dtype=first.dtype)[None, :, :, None]
        terms = {0: (z if z.imag else z.real) * unit}, dict(enumerate([sign * first, *others]))
        return self._replace(cores=form_direct_sum(terms, self.shapes), exponent=0.0)

    def to_quimb(self) -> qtn.MatrixProductOperator:
        """Return an open MPO that shares no array with this."""
        (upper, lower), (sites, L, tag) = self.index_names, self.layout
        bonds, tensors = name_new_bonds(len(sites) + 1), []
        for n, (site, core) in enumerate(zip(sites, self.cores)):
            inds = bonds[n], bonds[n + 1], upper.format(site), lower.format(site)
            array = to_library_of(core.transpose(0, 3, 1, 2).copy(), self.example)
            tensors.append(qtn.Tensor(array, inds, tag.format(site)))
        tn = qtn.TensorNetwork(tensors).isel({bonds[0]: 0, bonds[-1]: 0})
        tn.exponent = self.exponent
        names = {"upper_ind_id": upper, "lower_ind_id": lower, "site_tag_id": tag}
        return self.mark(tn.view_as_(qtn.MatrixProductOperator, cyclic=False, L=L, **names))


def read_given(A: Any) -> Given:
    """Check an operator, and add up its terms if it has several. `A` is left as it is."""
    if isinstance(A, Given):
        return A
    summands = [*_flatten(A)]
    if not summands:
        raise ValueError("The list of terms is empty. Give at least one MPO.")
    for number, x in enumerate(summands):
        if not isinstance(x, Summand):
            raise make_type_error(x, None if x is A else number)
    return add_given([term for x in summands for term in _read_terms(x)])


def _flatten(A: Any) -> Iterator[Any]:
    if isinstance(A, list | tuple):
        for x in A:
            yield from _flatten(x)
    else:
        yield A


def _read_terms(A: Summand) -> list[Given]:
    if isinstance(A, SparseOperatorBuilder):
        names, sector, products = builders.read(A)
        first = Given([], Layout((), len(names), "I{}"), sector=sector, site_names=names)
        return [
            first._replace(cores=[*x.values()], layout=first.layout._replace(sites=(*x,)))
            for x in products
        ]
    if not isinstance(A, qtn.MatrixProductOperator):
        cores, log_rounding = circuits.read(A)
        return [Given(cores, Layout((*range(A.N),), A.N, "I{}"), log_rounding=log_rounding)]
    cores, example = read_operator_cores(A), to_library_of(np.zeros(1), find_example_array(A))
    ids, (padding, error, sector) = (A.upper_ind_id, A.lower_ind_id), read_marks(A)
    given = Given(cores, Layout.of(A), float(A.exponent), ids, example, bool(A.cyclic), sector)
    log_error = math.log2(error) + given.log_norm() if error else -math.inf
    return [given._replace(padding=padding, log_error=log_error)]


def add_given(terms: Sequence[Given]) -> Given:
    """Return the sum, with the names of the first term.

    A term is the identity on sites that it lacks.
    """
    first, *others = terms
    if not others:
        return first
    site_names, shapes = find_site_names(terms), _find_common_shapes(terms)
    positions = {site: n for n, site in enumerate(shapes)}
    dtype = np.result_type(*{core.dtype for x in terms for core in x.cores})
    eps = float(np.finfo(dtype).eps)
    exponent = max(x.exponent for x in terms)
    exponent = exponent if abs(exponent) > PLAIN_EXPONENT else 0.0

    def place(x: Given) -> dict[int, np.ndarray]:
        cores = spread(x.cores, (x.exponent - exponent) * math.log2(10))
        return dict(zip(map(positions.__getitem__, x.layout.sites), cores))

    in_order = sorted(terms, key=lambda x: (max(x.layout.sites), -min(x.layout.sites)))
    cores, log_rounding = add_terms(map(place, in_order), [*shapes.values()], eps)
    return first.with_marks_of(terms)._replace(
        cores=[core.astype(dtype) for core in cores],
        layout=first.layout._replace(sites=(*shapes,)),
        exponent=exponent,
        example=max((x.example for x in terms), key=is_foreign),
        cyclic=any(x.cyclic for x in terms),
        log_rounding=max(log_rounding + exponent * math.log2(10), *(x.log_rounding for x in terms)),
        site_names=site_names,
    )


def find_site_names(terms: Sequence[Given]) -> tuple[Hashable, ...]:
    """Return the names that the builders among the terms give the sites, if there are any."""
    names = {id(x.site_names): x.site_names for x in terms if x.site_names}.values()
    if len(set(names)) > 1:
        raise ValueError(
            "The builders differ in their sites, or in the order of those. Give them all the same "
            "hilbert_space."
        )
    return next(iter(names), ())


def _find_common_shapes(terms: Sequence[Given]) -> dict[int, tuple[int, int]]:
    """Return the rows and columns of every site that any term has, in order."""
    if len(lengths := sorted({x.layout.L for x in terms})) > 1:
        raise ValueError(
            f"The terms lie on chains of {lengths[0]} and {lengths[-1]} sites. Build each with the "
            "same L, even if it acts on only a few."
        )
    shapes: dict[int, tuple[int, int]] = {}
    for x in terms:
        for site, shape in zip(x.layout.sites, x.shapes):
            if shapes.setdefault(site, shape) != shape:
                raise ValueError(
                    f"On site {site} one term has the shape {shapes[site]} and another {shape}. "
                    "Build them with the same site sizes."
                )
    for site, (rows, cols) in shapes.items():
        if rows != cols and any(site not in x.layout.sites for x in terms):
            raise ValueError(
                f"A term lacks site {site}, which is not square and so has no identity. Give every "
                "term a tensor there."
            )
    return dict(sorted(shapes.items()))
