"""How wrong each value may be, and the one rule for how right it must be.

The rule: a value's error must be within `tol` times that value, or else at the level of rounding.
An explicit `value_tol` takes the place of both. A value that is known to be zero has no digits, so
there the error of its vector must be within `tol`.

The estimate: an error e in a vector, along a state a gap Δ away, adds eΔ to the residual and e²Δ
to the value. So the value errs by residual² / Δ. The sweeps measure that Δ as they go: it is the
fall of the squared local residuals over the gain in the value. Slow modes show instead as a drift.
Both estimate the whole error, so they are not added, but combined in quadrature. In a cluster the
slow modes may not move at all, so there Δ comes from `_safe_gaps`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..krylov import merit
from ..problems import Solution
from ..sweep import Change, Hermitian, drift
from ..tensors import Scaled
from ..tensors import linalg as la
from .request import DEFAULT_TOL, UNRESOLVED, Request, Target

SAFETY = 1.3
"""A factor on residual² / Δ. A larger one errs less often, and makes `value_tol` dearer."""
CLOSE = 1e-4
"""Sweeps may not part two levels that are closer than this part of Δ. Then they carry both."""
LAST_DIGIT = 0.5
"""With no test on the residual, only the estimate guards a value. It then aims at this part of the
default `tol`, so that the sixth digit is right."""
IN_CLUSTER = 0.5
"""In a continuum of levels, the error of a value over its residual. Up to 0.22 has been seen."""
WIDTH, ONE_SITE = 0.25, 10
"""The safe Δ over the width of the spectrum: at most the first, and at most the second times the
part of the operator that changes a site. Lower ones make `value_errors` larger."""
AIM, NOISE = 3, 75
"""In units of its rounding, the least error that is asked of a value, and the most that is put down
to rounding once the sweeps have stalled below their cap."""


class Trend(NamedTuple):
    """What the sweeps have shown of each value."""

    gaps: Scaled | None = None
    """Δ, or zero where it is unknown."""
    changes: tuple[Change, ...] = ()
    """By the last two half sweeps."""
    best_reachable: Scaled | None = None
    """The best score that a spare vector may yet reach."""

    def after(self, change: Change, k: int, rounding: Scaled) -> "Trend":
        gains, drops, exponent = change.gains[:k], change.drops[:k], change.exponent
        seen = (gains > 100 * rounding.at(exponent)) & (drops > 0)  # smaller gains tell nothing
        known = np.zeros(k) if self.gaps is None else self.gaps.at(exponent)
        gaps = Scaled(np.where(seen, drops / np.where(seen, gains, 1), known), exponent)
        return Trend(gaps, (*self.changes[-1:], change), self.best_reachable)

    def to_come(self, k: int, rounding: float, exponent: int) -> np.ndarray:
        """How far each value will still drift, to judge by its last two moves."""
        if len(self.changes) < 2:
            return np.zeros(k)
        return drift(*(np.maximum(x.at(exponent, k)[0] - rounding, 0) for x in self.changes))


class Accuracy(NamedTuple):
    """What is known of the errors of k values. All are in units of ``2**exponent``."""

    exponent: int
    values: np.ndarray
    distances: np.ndarray
    """From σ, or from zero."""
    scale: float
    """What the residual is relative to."""
    rounding: float
    sizes: np.ndarray
    """What the error of each value is relative to."""
    inverse_gaps: np.ndarray
    inverse_safe_gaps: np.ndarray
    """The same if the values lie in a cluster, as far as nothing rules that out."""
    drift: np.ndarray
    doubts: np.ndarray
    """By how much a spare vector may yet beat each value."""
    beaten: np.ndarray
    """By how much the search has beaten each. Its values bound the true ones."""
    room: np.ndarray
    """How much better each can be at all: a smallest singular value cannot pass zero."""
    close: float
    """The distance from the k-th value within which another level must be carried."""

    @classmethod
    def of(
        cls, request: Request, found: Scaled, trend: Trend, spectrum: Scaled | None
    ) -> "Accuracy":
        """For the values `found`, given the `spectrum` of the best that the search has seen."""
        k, norm = request.k, request.norm or found
        exponent = max((x.exponent for x in (found, norm) if x.mantissas.any()), default=0)
        values = found.at(exponent)
        largest = float(max(abs(values).max(), abs(norm.at(exponent)).max()))
        scale, rounding = max(largest, la.length(values)), _rounding(request, largest, exponent)
        shift = Scaled(np.array([request.sigma or 0.0]), 0).at(exponent)[0]
        sizes = _sizes(request, values, shift, exponent)
        scores = merit(values, request.which)
        seen = np.zeros(0) if spectrum is None else merit(spectrum.at(exponent), request.which)

        measured = np.zeros(k) if trend.gaps is None else trend.gaps.at(exponent)
        gaps = _isolated_gaps(request, values, seen, measured, scale, rounding)
        safe_gaps = _safe_gaps(request, values, seen, exponent)
        room = np.full(k, np.inf)
        if request.which == "SM" and not request.eigen:
            room = np.maximum(values - rounding, 0)
        if known := request.known_zeros:
            # The residual is the error that counts, and it is the vector's times the next value.
            gaps[: known.number] = safe_gaps[: known.number] = 0
            room[: known.number] = np.inf
            sizes[: known.number] = known.next_value.at(exponent)[0]

        hope = -np.inf if trend.best_reachable is None else trend.best_reachable.at(exponent)
        doubts = np.maximum(hope - merit(values, request.problem.which), 0)
        beaten = seen[:k] - scores if len(seen) >= k and request.sigma is None else np.zeros(k)
        least_gap = rounding or 1e-300
        close = CLOSE * float(min(measured[-1], sizes[-1]))
        return cls(
            exponent,
            values + shift,
            abs(values),
            scale,
            rounding,
            sizes,
            SAFETY / np.maximum(gaps, least_gap),
            SAFETY / np.maximum(safe_gaps, least_gap),
            trend.to_come(k, rounding, exponent),
            doubts,
            beaten,
            room,
            close,
        )

    def errors(self, solution: Solution) -> np.ndarray:
        """How far each value may be from the true one of its rank."""
        errors = np.maximum(self.own_errors(solution.residuals), self.doubts)
        # Within its residual a value may be the same one, with other rounding.
        same = solution.residuals.at(self.exponent) + UNRESOLVED * self.rounding
        errors = errors + self.beaten * (self.beaten > same)
        if solution.unfound is None:
            return errors
        return np.maximum(errors, solution.unfound.at(self.exponent))

    def own_errors(self, residuals: Scaled) -> np.ndarray:
        """How far each value may be from the true one that it approaches."""
        r = residuals.at(self.exponent)
        with np.errstate(over="ignore"):  # values of zero have no gap, which leaves the residual
            isolated = np.hypot(r**2 * self.inverse_gaps, self.drift)
            # At a small value, little of the residual can come from the levels next to it.
            clustered = np.minimum(r**2 * self.inverse_safe_gaps, r * self._parts)
        errors = np.minimum(r, np.maximum(isolated, clustered))
        return np.minimum(errors, self.room) + self.rounding

    @property
    def _parts(self) -> np.ndarray:
        """The most that each value can err by inside a cluster, as a fraction of its residual."""
        return IN_CLUSTER * self.distances / (self.scale or 1.0)

    def margin(self, request: Request, target: Target, residuals: Scaled) -> float:
        """By how much a value must beat the k-th for the difference to be sure, and to matter."""
        sure = max(3 * self.own_errors(residuals)[-1], UNRESOLVED * self.rounding)
        return max(sure, self.tie_width(request, target))

    def tie_width(self, request: Request, target: Target) -> float:
        """Return the splitting below which two levels count as degenerate for this target."""
        size = self.scale if request.sigma is not None else self.sizes[-1]
        return 0.1 * min(*self.allowed(request, target), target.tol * (size or 1e-300))

    def allowed(self, request: Request, target: Target, stalled: bool = False) -> np.ndarray:
        """The errors at which to stop. Sweeps that have `stalled` below their cap get more room."""
        if target.value_tol is not None:
            return np.full(request.k, Scaled(np.array([target.value_tol]), 0).at(self.exponent)[0])
        allowed = relative_tol(request, target) * self.sizes
        if request.sigma is not None:  # or "nearest" would mean nothing
            allowed = np.minimum(allowed, 0.01 * self.distances.max())
        # A value that is zero to rounding cannot improve, however roughly U is fitted.
        is_zero = self.room <= (UNRESOLVED - 1) * self.rounding
        return np.maximum(allowed, np.where(stalled | is_zero, NOISE, AIM) * self.rounding)

    def residuals_for(self, allowed: np.ndarray) -> np.ndarray:
        """Return for each value the relative residual that should bring it within `allowed`."""
        left = np.maximum(allowed - self.rounding, 0)
        isolated, clustered = (
            np.sqrt(left / x) for x in (self.inverse_gaps, self.inverse_safe_gaps)
        )
        clustered = np.maximum(clustered, left / np.maximum(self._parts, 1e-100))
        each = np.maximum(allowed, np.minimum(isolated, clustered))
        return each * len(each) ** 0.5 / self.scale if self.scale else np.ones(len(each))

    @property
    def zeros(self) -> np.ndarray:
        """Which values rounding cannot tell from zero."""
        return abs(self.values) <= UNRESOLVED * self.rounding

    def blurred(self, target: Target, errors: np.ndarray, given: float) -> np.ndarray:
        """Which values have fewer digits than `tol` asks for, though no sweep could add any.

        The cause is rounding, or an error that the operator was `given` with. No more than six
        digits are needed here, or a tight `tol` would mark every value.
        """
        if target.value_tol is not None:
            return self.zeros
        tol = max(DEFAULT_TOL, target.tol if target.tol < math.inf else 0.0)
        unavoidable = given + errors * (errors <= NOISE * self.rounding)
        return self.zeros | (unavoidable > tol * abs(self.values))


def excesses(errors: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Each error over what is allowed. Values of zero may allow none, which gives infinity."""
    with np.errstate(over="ignore"):
        return errors / np.maximum(allowed, 1e-300)


def relative_tol(request: Request, target: Target) -> float:
    """The error allowed in a value, over that value. It applies where there is no `value_tol`."""
    return target.tol if target.tol < math.inf else LAST_DIGIT * request.default_tol


def _rounding(request: Request, largest: float, exponent: int) -> float:
    """The rounding of each value. It follows the `largest`, or the terms if those cancel."""
    terms = Scaled(np.ones(1), request.mpo.exponent).at(exponent)[0]
    uncancelled = min(terms, request.mpo.cancellation * largest) if largest else 0
    return request.value_rounding * max(largest, uncancelled)


def _sizes(request: Request, values: np.ndarray, shift: float, exponent: int) -> np.ndarray:
    """The values' magnitudes. A constant that shifts a whole spectrum does not add to them."""
    sizes = abs(values + shift)
    if not (request.eigen or isinstance(request.cheapest, Hermitian)):
        return sizes
    return np.minimum(sizes, _from_the_mean(request, values, exponent).max())


def _from_the_mean(request: Request, values: np.ndarray, exponent: int) -> np.ndarray:
    """How far each value lies from the middle of the whole spectrum."""
    mpo = request.mpo
    if request.eigen or isinstance(request.cheapest, Hermitian):
        mean = Scaled(mpo.constant.mantissas.real, mpo.constant.exponent).at(exponent)[0]
        return abs(values - (mean if request.eigen else abs(mean)))
    return abs(values - mpo.rms.at(exponent)[0])


def _isolated_gaps(
    request: Request,
    values: np.ndarray,
    seen: np.ndarray,
    measured: np.ndarray,
    scale: float,
    rounding: float,
) -> np.ndarray:
    """Δ for values that stand alone: as the sweeps have `measured` it, wherever they have."""
    mpo, k = request.mpo, request.k
    is_end = isinstance(request.cheapest, Hermitian) and request.which != "LM"
    widest = np.full(k, scale) if is_end else abs(values)
    # With no sweep to go by, the gap to the next value that the search saw is the safe one.
    apart = abs(merit(values, request.which)[:, None] - seen[k:])
    nearest = np.where(apart > 1e3 * rounding, apart, np.inf).min(1, initial=np.inf)
    if len(seen) <= k and mpo.ends:  # or else the energy of one site
        nearest = np.full(k, scale / len(mpo))
    return np.minimum(widest, np.where(measured > 0, measured, nearest))


def _safe_gaps(request: Request, values: np.ndarray, seen: np.ndarray, exponent: int) -> np.ndarray:
    """Gaps that hold even if sweeps are blind to the slowest modes. `seen` are the search's scores.

    A gap that the search saw counts if it is well beyond the errors that its values had. Otherwise
    Δ is a part of the width of the spectrum, which is tiny for a nearly unitary operator. It is a
    far smaller part if the operator hardly changes the state of some site. That is so on the
    coarse sites of a grid, and the spectrum then ends in a continuum.
    """
    mpo, k = request.mpo, request.k
    if mpo.ends and isinstance(request.cheapest, Hermitian):  # every site feels its terms
        return np.full(k, 1e100)
    gaps = _from_the_mean(request, values, exponent) * min(WIDTH, ONE_SITE * mpo.least_off_diagonal)
    if len(seen) <= k:
        return gaps
    gained = abs(merit(values, request.which) - seen[:k])
    return np.maximum(gaps, seen[:k] - seen[k] - 3 * gained)
