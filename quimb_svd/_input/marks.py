"""What an MPO's tensors cannot say of its matrix, written in its tags.

Tags survive quimb's copies, scalar factors, compressions and pickles, and `quimb_arithmetic.py`
carries them through its sums and products. So a padding, a builder's sector and the error of a
conversion reach the solver that is called next.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import quimb.tensor as qtn

from .charge import BySite, Charge

PADDING = re.compile(r"PADDED_FROM_(\d+)x(\d+)")
ERROR = re.compile(r"CONVERSION_ERROR_(\d\.\de[-+]\d+)")
CHARGE = re.compile(r"CHARGE_\d+_IS_(\d+)(?:_MOD_(\d+))?")
"""It stands on the sites whose particles it counts."""
NEGLIGIBLE = 2e-13
"""A conversion in double precision can lose this part of the norm to rounding alone."""


class Marks(NamedTuple):
    """What the tags of an MPO say of its matrix."""

    padding: tuple[int, int] | None = None
    """If the matrix was padded, this is the shape that it had before."""
    error: float = 0.0
    """This is how far the MPO is from the matrix that it was made from, relative to its norm."""
    sector: tuple[Charge, ...] = ()
    """These are the charges of a builder, each of which counts the particles on some sites."""


def drop_if_rounding(error: float, eps: float) -> float:
    """Return a conversion's relative error, or zero if the values' own rounding covers it."""
    return error if error > max(NEGLIGIBLE, 10 * eps) else 0.0


def has_marks(A: qtn.MatrixProductOperator) -> bool:
    return bool(_list_mark_tags(A))


def read_marks(A: qtn.MatrixProductOperator) -> Marks:
    shapes = [(int(x[1]), int(x[2])) for x in _matches(A, PADDING)]
    charges = []
    for found in _matches(A, CHARGE):
        counted = {n: [0, int(found[0] in A.select(n).tags)] for n in A.gen_sites_present()}
        onsite = [0, 1] if all(x[1] for x in counted.values()) else BySite(counted)
        charges.append(Charge(onsite, int(found[1]), int(found[2] or 0) or None))
    error = sum(float(x[1]) for x in _matches(A, ERROR))
    return Marks(find_common_padding(shapes), error, tuple(charges))


def write_marks(A: qtn.MatrixProductOperator, marks: Marks) -> None:
    """Write marks in the tags of an MPO, in the place of any that it has."""
    if old := _list_mark_tags(A):
        A.drop_tags(old)
    if marks.padding:
        A.add_tag("PADDED_FROM_{}x{}".format(*marks.padding))
    if marks.error:
        A.add_tag(f"CONVERSION_ERROR_{marks.error:.1e}")
    for number, x in enumerate(marks.sector):
        tag = f"CHARGE_{number}_IS_{int(x.total)}" + (f"_MOD_{x.modulo}" if x.modulo else "")
        for n in A.gen_sites_present():
            if not callable(x.onsite) or x.onsite(n)[1]:
                A.add_tag(tag, where=A.site_tag(n))


def find_common_padding(shapes: Sequence[tuple[int, int]]) -> tuple[int, int] | None:
    """Return the padding of an operator that is made up of several padded ones."""
    if len(set(shapes)) > 1:
        raise ValueError(
            f"The terms were padded from different shapes, {min(shapes)} and {max(shapes)}. "
            "Convert matrices of one shape."
        )
    return shapes[0] if shapes else None


def _list_mark_tags(A: qtn.MatrixProductOperator) -> list[str]:
    return [x[0] for pattern in (PADDING, ERROR, CHARGE) for x in _matches(A, pattern)]


def _matches(A: qtn.MatrixProductOperator, pattern: re.Pattern) -> list[re.Match]:
    return [x for tag in A.tag_map if isinstance(tag, str) and (x := pattern.fullmatch(tag))]
