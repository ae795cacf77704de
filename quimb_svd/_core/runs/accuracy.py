"""How wrong each value may be, given that it is the right one, and how right it must be.

An error e in a vector, along a state a gap Δ away, adds eΔ to the residual and e²Δ to the value.
So the value errs by residual² / Δ. The sweeps measure that Δ as they go: it is the fall of the
squared local residuals over the gain in the value. Slow modes show instead as a drift.
Both estimate the whole error, so they are not added, but combined in quadrature.
"""

import math
from typing import NamedTuple

import numpy as np

from ..local import merit
from ..sweeps import Change, Hermitian, drift
from ..tensors import Scaled
from ..tensors import linalg as la
from .request import Request, Target

SAFETY = 1.3
"""A factor on residual² / Δ. A larger one errs less often, and makes `value_tol` dearer."""
CLOSE = 1e-4
"""Sweeps may not part two levels that are closer than this part of Δ. Then they carry both."""
UNRESOLVED = 10
"""A value within so many times its rounding may be zero."""


class Trend(NamedTuple):
    """What the sweeps have shown of each value."""

    gaps: Scaled | None = None
    """Δ, or zero where it is unknown."""
    changes: tuple[Change, ...] = ()
    """By the last two half sweeps."""
    hope: Scaled | None = None
    """The best score that a spare vector may yet reach."""

    def after(self, change: Change, k: int, rounding: Scaled) -> "Trend":
        gains, drops, exponent = change.gains[:k], change.drops[:k], change.exponent
        seen = (gains > 100 * rounding.at(exponent)) & (drops > 0)  # smaller gains tell nothing
        known = np.zeros(k) if self.gaps is None else self.gaps.at(exponent)
        gaps = Scaled(np.where(seen, drops / np.where(seen, gains, 1), known), exponent)
        return Trend(gaps, (*self.changes[-1:], change), self.hope)


class Accuracy(NamedTuple):
    """In units of ``2**exponent``."""

    exponent: int
    values: np.ndarray
    distances: np.ndarray
    """From σ, or from zero."""
    scale: float
    """What the residual is relative to."""
    rounding: float
    sizes: np.ndarray
    """How large each value is to a user: no constant in the operator counts."""
    inverse_gaps: np.ndarray
    drift: np.ndarray
    doubts: np.ndarray
    close: float
    """The distance from the k-th value within which another level must be carried."""

    @classmethod
    def of(
        cls, request: Request, found: Scaled, trend: Trend, spectrum: Scaled | None
    ) -> "Accuracy":
        mpo, k = request.mpo, request.k
        norm = request.norm or found
        exponent = max((x.exponent for x in (found, norm) if x.mantissas.any()), default=0)
        values = found.at(exponent)
        largest = float(max(abs(values).max(), abs(norm.at(exponent)).max()))
        scale = max(largest, la.length(values))
        terms = Scaled(np.ones(1), mpo.exponent).at(exponent)[0]
        rounding = request.value_floor * max(
            largest, min(terms, mpo.cancellation * largest) if largest else 0
        )

        shift = Scaled(np.array([request.sigma or 0.0]), 0).at(exponent)[0]
        sizes, signed = abs(values + shift), request.which in ("SA", "LA")
        if isinstance(request.cheapest, Hermitian) or request.eigen:
            constant = Scaled(mpo.constant.mantissas.real, mpo.constant.exponent).at(exponent)[0]
            sizes = np.minimum(sizes, abs(values - (constant if request.eigen else abs(constant))))
        sizes = np.maximum(sizes, 0.1 * sizes.max() if request.eigen else 0)

        # With no sweep to go by, the gap to the next value that the search saw is the safe one.
        gaps = (
            np.full(k, scale)
            if isinstance(request.cheapest, Hermitian) and request.which != "LM"
            else abs(values)
        )
        seen = np.zeros(k) if trend.gaps is None else trend.gaps.at(exponent)
        measured = 1 / np.where(seen > 0, seen, np.inf)
        if spectrum is not None:
            beyond = spectrum.at(exponent)[k:] if signed else abs(spectrum.at(exponent)[k:])
            apart = abs((values if signed else abs(values))[:, None] - beyond)
            nearest = np.where(apart > 1e3 * rounding, apart, np.inf).min(1, initial=np.inf)
            gaps = np.where(measured > 0, gaps, np.minimum(gaps, nearest))
        inverse_gaps = SAFETY * np.maximum(measured, 1 / np.maximum(gaps, rounding or 1e-300))

        to_come = np.zeros(k)
        if len(trend.changes) == 2:
            to_come = drift(
                *(np.maximum(x.at(exponent, k)[0] - rounding, 0) for x in trend.changes)
            )
        hope = -np.inf if trend.hope is None else trend.hope.at(exponent)
        doubts = np.maximum(hope - merit(values, request.problem.which), 0)
        close = CLOSE * float(min(seen[-1], sizes[-1]))
        return cls(
            exponent,
            values + shift,
            abs(values),
            scale,
            rounding,
            sizes,
            inverse_gaps,
            to_come,
            doubts,
            close,
        )

    def errors(self, residuals: Scaled) -> np.ndarray:
        return np.maximum(self.own_errors(residuals), self.doubts)

    def own_errors(self, residuals: Scaled) -> np.ndarray:
        """If no spare vector overtakes."""
        r = residuals.at(self.exponent)
        return np.minimum(r, np.hypot(r**2 * self.inverse_gaps, self.drift)) + self.rounding

    def margin(self, request: Request, target: Target, residuals: Scaled) -> float:
        """By how much a value must beat the k-th for the difference to be sure, and to matter."""
        size = self.scale if request.sigma is not None else self.sizes[-1]
        asked = min(*self.allowed(request, target), target.tol * (size or 1e-300))
        return max(3 * self.own_errors(residuals)[-1], UNRESOLVED * self.rounding, 0.1 * asked)

    def allowed(self, request: Request, target: Target) -> np.ndarray:
        """The errors at which to stop. With no `value_tol`, a value gets the digits of `tol`."""
        if target.value_tol is not None:
            return np.full(request.k, Scaled(np.array([target.value_tol]), 0).at(self.exponent)[0])
        if not (isinstance(request.cheapest, Hermitian) or request.eigen):
            return np.full(request.k, np.inf)
        allowed = target.tol * self.sizes
        if request.sigma is not None:  # or "nearest" would mean nothing
            allowed = np.minimum(allowed, 0.01 * self.distances.max())
        return np.maximum(allowed, 3 * self.rounding)

    def residual_for(self, allowed: np.ndarray) -> float:
        """The relative residual at which the errors should be within `allowed`."""
        each = np.maximum(
            allowed, np.sqrt(np.maximum(allowed - self.rounding, 0) / self.inverse_gaps)
        )
        return float(each.min() * len(each) ** 0.5 / self.scale) if self.scale else math.inf

    def resolved(self, residuals: Scaled) -> tuple[np.ndarray, np.ndarray]:
        """Which values lie above rounding, and which above their residuals."""
        values = abs(self.values)
        return values > UNRESOLVED * self.rounding, values > residuals.at(self.exponent)
