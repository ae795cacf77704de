"""Numbers and arrays whose scale is kept apart as a power of two."""

import math
from typing import NamedTuple

import numpy as np

from .views import Tensor, stored_entries


def split_exponent(t: Tensor) -> tuple[Tensor, int]:
    """Split a tensor exactly into one of order one and a power of two."""
    entries = stored_entries(t)
    largest = float(abs(entries).max()) if all(entries.shape) else 0.0
    exponent = max(math.frexp(largest)[1], -120)  # 2^120 fits single precision
    return (t * 2.0**-exponent if exponent else t), exponent


class Scaled(NamedTuple):
    """The real numbers ``mantissas * 2**exponent``, which may lie beyond floating point."""

    mantissas: np.ndarray
    exponent: int

    @classmethod
    def of(cls, number: float, exponent: int = 0) -> "Scaled":
        """Hold the one number ``number * 2**exponent``."""
        return cls(np.array([number]), exponent)

    @classmethod
    def from_log2(cls, log: float, exponent: int = 0) -> "Scaled":
        """Hold the one number ``2**(log + exponent)``."""
        whole, fraction = divmod(log, 1)
        return cls(np.array([2**fraction]), exponent + int(whole))

    def at(self, exponent: int) -> np.ndarray:
        """Return the numbers in units of ``2**exponent``."""
        if exponent == self.exponent:
            return self.mantissas.astype(float)
        with np.errstate(over="ignore", under="ignore"):
            return np.ldexp(self.mantissas.astype(float), self.exponent - exponent)

    def scalar_at(self, exponent: int) -> float:
        """Return the first number in units of ``2**exponent``."""
        return self.at(exponent)[0]

    def over(self, unit: "Scaled") -> np.ndarray:
        """Divide the numbers by the first of `unit`. If that is zero, only its exponent counts."""
        return self.at(unit.exponent) / (unit.mantissas[0] or 1.0)

    def times(self, factors: float | np.ndarray) -> "Scaled":
        return Scaled(self.mantissas * factors, self.exponent)

    @property
    def magnitudes(self) -> "Scaled":
        return Scaled(abs(self.mantissas), self.exponent)

    def first(self, k: int) -> "Scaled":
        return Scaled(self.mantissas[:k], self.exponent)

    def log(self) -> np.ndarray:
        """Return the natural logarithms of the magnitudes."""
        with np.errstate(divide="ignore"):
            return np.log(abs(self.mantissas.astype(float))) + self.exponent * math.log(2)


def to_common_units(*numbers: Scaled) -> list[np.ndarray]:
    """Return each set of numbers as an array, all in the units of the largest exponent."""
    exponent = max((x.exponent for x in numbers if any(x.mantissas.tolist())), default=0)
    return [x.at(exponent) for x in numbers]
