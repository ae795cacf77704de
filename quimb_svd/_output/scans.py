"""What a scan returns."""

import pickle
import traceback
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.tensors import to_host
from .._input.names import public
from . import display, plots
from .result import Result

Outcome = Result | BaseException


def make_picklable(outcome: Outcome) -> Outcome:
    """Return the outcome. An exception that would not unpickle is replaced by its text."""
    if not isinstance(outcome, BaseException):
        return outcome
    try:
        pickle.loads(pickle.dumps(outcome))
    except Exception:
        return RuntimeError("".join(traceback.format_exception_only(outcome)).strip())
    return outcome


@public
class Scan(Sequence):
    """What `scan` returns: for each parameter in order, its result or the exception that it raised.

    Attributes
    ----------
    parameters : list
    s or w : numpy.ndarray
        The singular values or the eigenvalues, as points × k, with NaN for a failure.
    value_errors : numpy.ndarray
        Their errors, in the same shape.
    converged, evidence : numpy.ndarray
        Those of each result. A failure has False and "".
    errors : dict
        The exceptions, by position.
    """

    value_errors: np.ndarray
    converged: np.ndarray
    evidence: np.ndarray

    def __init__(
        self, parameters: list, outcomes: list[Outcome], k: int, eigen: bool = False
    ) -> None:
        self.parameters, self._outcomes, self._name = parameters, outcomes, "w" if eigen else "s"
        self.errors = {n: x for n, x in enumerate(outcomes) if isinstance(x, BaseException)}
        setattr(self, self._name, self._table(self._name, k))
        self.converged = np.array([getattr(x, "converged", False) for x in outcomes], bool)
        self.evidence = np.array([getattr(x, "evidence", "") for x in outcomes], "U9")
        self.value_errors = self._table("value_errors", k)

    def _table(self, name: str, k: int) -> np.ndarray:
        table = np.full((len(self), k), np.nan)
        for row, result in zip(table, self._outcomes):
            if isinstance(result, Result):
                row[:] = to_host(getattr(result, name))[:k]
        return table

    def __reduce__(self) -> tuple:
        outcomes = [*map(make_picklable, self._outcomes)]
        return Scan, (self.parameters, outcomes, self.value_errors.shape[1], self._name == "w")

    @property
    def _unsure(self) -> np.ndarray:
        return np.array([isinstance(x, BaseException) or x._warns for x in self._outcomes], bool)

    def plot(self) -> Any:
        """Draw the values and their errors, with doubtful and failed points marked.

        Returns
        -------
        matplotlib.figure.Figure
        """
        values, kind = vars(self)[self._name], "eigen" if self._name == "w" else "svd"
        return plots.draw_scan(self.parameters, values, self.value_errors, self._unsure, kind)

    def __len__(self) -> int:
        return len(self._outcomes)

    def __getitem__(self, index: Any) -> Any:
        return self._outcomes[index]

    def _view(self) -> display.View:
        rows = [
            [str(parameter)[:40], "", f"failed: {x!r}"]
            if isinstance(x, BaseException)
            else [str(parameter)[:40], f"{float(getattr(x, self._name)[0]):.12g}", _mark(x)]
            for parameter, x in zip(self.parameters, self._outcomes)
        ]
        title = f"{type(self).__name__}: {self.converged.sum()} of {len(self)} points converged"
        return display.View(title, [["parameter", "first value", ""], *rows], [])

    def __repr__(self) -> str:
        return display.as_text(self._view())

    def _repr_html_(self) -> str:
        return display.as_html(self._view())


@public
class Pseudospectrum(Scan):
    """What `pseudospectrum` returns: a `Scan` in the order of ``points.ravel()``.

    Attributes
    ----------
    points : numpy.ndarray
    s, value_errors, converged, evidence : numpy.ndarray
        Of the smallest singular value, in the shape of `points`.
    """

    def __init__(self, points: np.ndarray, outcomes: list[Outcome]) -> None:
        super().__init__(points.ravel().tolist(), outcomes, 1)
        self.points = points
        self.s = self._table("s", 1).reshape(points.shape)
        self.value_errors, self.converged, self.evidence = (
            x.reshape(points.shape) for x in (self.value_errors, self.converged, self.evidence)
        )

    def __reduce__(self) -> tuple:
        return Pseudospectrum, (self.points, [*map(make_picklable, self._outcomes)])

    def plot(self, levels: Any = 12) -> Any:
        """Draw contours of log₁₀ `s`.

        Parameters
        ----------
        levels : int or sequence of float
            Their number, or their values.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.draw_contours(
            self.points, self.s, self._unsure.reshape(self.points.shape), levels
        )


def _mark(result: Any) -> str:
    return "doubtful" * result._warns if result.converged else "not converged"
