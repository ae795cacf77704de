"""Make quimb's own sums of MPOs keep the marks of both terms.

quimb keeps only the tags of the left term, and takes nothing but the arrays from the right one. So
after ``H += A`` the padding, sector or error of A would be lost, whatever the class of A.
"""

import functools
from collections.abc import Callable
from typing import Any

import quimb.tensor as qtn

from .given import read_given
from .marks import has_marks

SUMS = "__add__", "__sub__", "__iadd__", "__isub__", "add_MPO", "add_MPO_"


def carry_marks_through_sums() -> None:
    """Wrap the methods that add MPOs. Their arrays stay the same, and so do sums without marks."""
    for name in SUMS:
        add = getattr(qtn.MatrixProductOperator, name)
        setattr(qtn.MatrixProductOperator, name, _keep_marks(add))


def _keep_marks(add: Callable) -> Callable:
    @functools.wraps(add)
    def add_with_marks(self: Any, other: Any, *args: Any, **kwargs: Any) -> Any:
        terms = self, other
        if not (isinstance(other, qtn.MatrixProductOperator) and any(map(has_marks, terms))):
            return add(self, other, *args, **kwargs)
        # The marks are merged first, since a sum in place overwrites its left term.
        left, right = map(read_given, terms)
        merged = left.with_marks_of([left, right])
        total = add(self, other, *args, **kwargs)
        return read_given(total).with_marks_of([merged]).mark(total)

    return add_with_marks
