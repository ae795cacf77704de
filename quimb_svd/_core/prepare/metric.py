"""An inner product for the operators on the left of a cut, whose norm is near the spectral one.

In the Frobenius product a projector weighs 2^(−n/2) of the identity, and would pass for rounding.
So the product within a window of a few states is added, which are chosen to show every channel.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..networks import grow_overlap
from ..tensors import linalg as la

WIDTH = 8
"""The window has at least so many states. Its cost grows as the fourth power."""
GAIN = 0.9
"""It widens while one more state would add this much, relatively, to the square of some channel."""
FAINT = 1e-6
"""A channel whose squared norm is below this counts as unseen."""
MEMORY = 0.1
"""A channel keeps at least this part of its squared norm on a site, whatever the window sees."""


class Metric(NamedTuple):
    """The inner product for the channels of one cut."""

    gram: np.ndarray = np.ones((1, 1))
    """These are their Frobenius products, in which the identity has norm one."""
    window: np.ndarray = np.ones((1, 1, 1))
    """These are their operators within the window, shaped (row, channel, column)."""

    def factor(self, d: int, labels: np.ndarray) -> np.ndarray:
        """Return a matrix that gives a core's columns their true lengths. Sites have size d.

        Channels with different `labels` count as orthogonal, so it never mixes them.
        """
        within = np.tensordot(self.window.conj(), self.window, ((0, 2), (0, 2)))
        gram = (self.gram + MEMORY * np.eye(len(labels))) / d + within / WIDTH
        return scipy.linalg.cholesky(gram * (labels[:, None] == labels).all(2))

    def advance(self, core: np.ndarray) -> "Metric":
        """Return the metric one site further. The core's columns must have lengths of about one."""
        squares, channels = la.eigh(grow_overlap(self.gram, core, core) / core.shape[1])
        squares = squares.clip(0)  # A negative one would grow from site to site.
        size = len(self.window) * core.shape[1]
        wide = np.tensordot(self.window, core, (1, 0)).transpose(0, 2, 4, 1, 3)
        wide = wide.reshape(size, -1, size)
        states = _choose_window((channels / (squares + FAINT) ** 0.5).T @ wide)
        window = np.tensordot(states.conj(), wide @ states, (0, 0))
        return Metric(channels * squares @ la.dag(channels), window)


def _choose_window(operators: np.ndarray) -> np.ndarray:
    """Return orthonormal states as columns.

    The first is the heaviest. Each further one shows the most of what the earlier ones do not.

    The operators come in units of what is seen of them already, and are kept so. By weight alone,
    one projector of rank above one would fill the window, and the others would be lost.
    """
    size, count, _ = operators.shape
    states, others = np.zeros((size, 0)), np.eye(size)
    while others.size:
        rows, cols = operators.reshape(size, -1), operators.reshape(-1, size)
        # A hop shows only with both its ends, so what joins a state already taken counts twice.
        into, out = (cols @ states).reshape(size, -1), (la.dag(states) @ rows).reshape(-1, size)
        weights = sum(x @ la.dag(x) for x in (rows, la.dag(cols), into, la.dag(out)))
        basis = others @ la.eigh(la.dag(others) @ weights @ others)[1]
        others, new = np.hsplit(basis, [-1 if states.size else -WIDTH])
        rows = (la.dag(new) @ rows).reshape(-1, count, size)
        cols = (cols @ new).reshape(size, count, -1).T
        if states.size and la.singular_values(np.hstack([*rows, *cols]))[0] ** 2 < GAIN:
            break
        states = np.hstack([states, new])
        shown = np.hstack([*rows @ states, *cols @ states.conj()])
        seen = np.eye(count) + shown @ la.dag(shown)
        operators = np.linalg.inv(np.linalg.cholesky(seen)) @ operators
    return states
