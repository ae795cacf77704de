"""What an MPO's tensors cannot say of its matrix, written in its tags.

Tags survive quimb's copies, scalar factors, products and pickles, and `MarkedMPO` carries them
through its sums. So a padding, a builder's sector and the error of a conversion reach the solver
that is called next.
"""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import quimb.tensor as qtn

from .charge import BySite, Charge
from .cores import estimate_log_norm, operator_cores

PADDING = re.compile(r"PADDED_FROM_(\d+)x(\d+)")
ERROR = re.compile(r"CONVERSION_ERROR_(\d\.\de[-+]\d+)")
CHARGE = re.compile(r"CHARGE_\d+_IS_(\d+)(?:_MOD_(\d+))?")
"""It stands on the sites whose particles it counts."""


class Marks(NamedTuple):
    padding: tuple[int, int] | None = None
    """The shape of the matrix before it was padded."""
    error: float = 0.0
    """How far the MPO is from the matrix that it was made from, relative to its norm."""
    sector: tuple[Charge, ...] = ()
    """The charges of a builder, each of which counts the particles on some sites."""


class MarkedMPO(qtn.MatrixProductOperator):
    """An MPO with marks. quimb's `A + B` would keep only the tags of A.

    Python asks a subclass first, so these methods also serve where A is a plain MPO.
    """

    def __add__(self, other: Any) -> Any:
        return _add_with_marks(self, other, False)

    def __radd__(self, other: Any) -> Any:
        return _add_with_marks(other, self, False)

    def __sub__(self, other: Any) -> Any:
        return _add_with_marks(self, other, True)

    def __rsub__(self, other: Any) -> Any:
        return _add_with_marks(other, self, True)

    def apply(self, other: Any, *args: Any, **kwargs: Any) -> Any:
        """quimb's `apply`, whose product has the tags of both, but the class of `other`."""
        product = super().apply(other, *args, **kwargs)
        if type(product) is qtn.MatrixProductOperator:
            product.__class__ = MarkedMPO
        return product

    def __reduce__(self) -> tuple[type, tuple]:
        """It pickles as a plain MPO with its tags, so that opening it needs only quimb."""
        plain = self.copy()
        plain.__class__ = qtn.MatrixProductOperator
        return qtn.MatrixProductOperator, (plain,)


def _add_with_marks(A: Any, B: Any, negate: bool) -> Any:
    if not all(isinstance(x, qtn.MatrixProductOperator) for x in (A, B)):
        return NotImplemented
    total, marks, error = A.add_MPO(B, negate=negate), [read_marks(A), read_marks(B)], 0.0
    if logs := [math.log2(x.error) + _log_norm(y) for x, y in zip(marks, (A, B)) if x.error]:
        log_error = float(np.logaddexp2.reduce(logs))
        error = 2.0 ** min(log_error - _log_norm(total), 100) if log_error > -math.inf else 0.0
    padding = common_padding([x.padding for x in marks if x.padding])
    write_marks(total, Marks(padding, error, (*dict.fromkeys(marks[0].sector + marks[1].sector),)))
    return total


def _log_norm(A: qtn.MatrixProductOperator) -> float:
    return estimate_log_norm(operator_cores(A), float(A.exponent))


def read_marks(A: qtn.MatrixProductOperator) -> Marks:
    shapes = [(int(x[1]), int(x[2])) for x in _matches(A, PADDING)]
    charges = []
    for found in _matches(A, CHARGE):
        counted = {n: [0, int(found[0] in A.select(n).tags)] for n in A.gen_sites_present()}
        onsite = [0, 1] if all(x[1] for x in counted.values()) else BySite(counted)
        charges.append(Charge(onsite, int(found[1]), int(found[2] or 0) or None))
    error = sum(float(x[1]) for x in _matches(A, ERROR))
    return Marks(common_padding(shapes), error, tuple(charges))


def write_marks(A: qtn.MatrixProductOperator, marks: Marks) -> None:
    """Put them in the place of any that it has."""
    if old := [x[0] for pattern in (PADDING, ERROR, CHARGE) for x in _matches(A, pattern)]:
        A.drop_tags(old)
    if marks != Marks() and type(A) is qtn.MatrixProductOperator:
        A.__class__ = MarkedMPO
    if marks.padding:
        A.add_tag("PADDED_FROM_{}x{}".format(*marks.padding))
    if marks.error:
        A.add_tag(f"CONVERSION_ERROR_{marks.error:.1e}")
    for number, x in enumerate(marks.sector):
        tag = f"CHARGE_{number}_IS_{int(x.total)}" + (f"_MOD_{x.modulo}" if x.modulo else "")
        for n in A.gen_sites_present():
            if not callable(x.onsite) or x.onsite(n)[1]:
                A.add_tag(tag, where=A.site_tag(n))


def common_padding(shapes: Sequence[tuple[int, int]]) -> tuple[int, int] | None:
    """Of several padded operators that make up one."""
    if len(set(shapes)) > 1:
        raise ValueError(
            f"The terms were padded from different shapes, {min(shapes)} and {max(shapes)}. "
            "Convert matrices of one shape."
        )
    return shapes[0] if shapes else None


def _matches(A: qtn.MatrixProductOperator, pattern: re.Pattern) -> list[re.Match]:
    return [x for tag in A.tag_map if isinstance(tag, str) and (x := pattern.fullmatch(tag))]
