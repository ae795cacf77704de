"""Which values of a spectrum are sought."""

from typing import NamedTuple

import numpy as np


class Objective(NamedTuple):
    """An order on the values of an operator, in which the wanted ones come first."""

    sign: int
    """It is 1 if the largest values are wanted, and −1 if the least are."""
    by_magnitude: bool
    """If this is set, the sign of a value does not count."""
    of_eigenvalues: bool
    """If this is set, the values are eigenvalues of a Hermitian operator, and so U = V. Otherwise
    they are singular values."""

    def score(self, values: np.ndarray) -> np.ndarray:
        """Return for each value a number that is higher the better the value is."""
        sizes = abs(values) if self.by_magnitude else values
        return sizes if self.sign > 0 else -sizes

    def rank(self, values: np.ndarray, k: int) -> list[int]:
        """Return the positions of the best k values, with the best first."""
        return (-self.score(values)).argsort(kind="stable")[:k].tolist()

    @property
    def seeks_largest(self) -> bool:
        return self.by_magnitude and self.sign > 0

    @property
    def seeks_smallest(self) -> bool:
        return self.by_magnitude and self.sign < 0


LARGEST, SMALLEST = Objective(1, True, False), Objective(-1, True, False)
"""These are for singular values."""
HIGHEST, LOWEST = Objective(1, False, True), Objective(-1, False, True)
"""These are for one end of a Hermitian spectrum."""
OUTERMOST, INNERMOST = Objective(1, True, True), Objective(-1, True, True)
"""These are for the eigenvalues that are farthest from zero, and nearest to it."""
