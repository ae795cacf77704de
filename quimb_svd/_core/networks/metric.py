"""An inner product for the operators on the left of a cut, whose norm is near the spectral one.

In the Frobenius product a projector weighs 2^(−n/2) of the identity, and would pass for rounding.
So the product within a narrow window is added, and the window follows whatever is of low rank.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..tensors import linalg as la

WIDTH = 8
"""The least of the window. Each term that may be of low rank adds to it, and it costs the cube."""
LOW_RANK = 1e-6
"""The part of its squared norm in the Frobenius product below which a channel leads the window."""
UNEVEN = 1e-4
"""The part of a channel's square from which it counts as favouring some states of a site."""
MEMORY = 0.1
"""The least part of its squared norm that a channel keeps on a site, whatever the window sees."""


class Metric(NamedTuple):
    """For the channels of one cut."""

    gram: np.ndarray = np.ones((1, 1))
    """Their Frobenius products, in which the identity has norm one."""
    window: np.ndarray = np.ones((1, 1, 1))
    """Their operators within it, shaped (channel, row, column)."""

    def root(self, d: int, labels: np.ndarray) -> np.ndarray:
        """It takes a core with sites of size `d` to one whose columns have their true lengths.

        Channels with different `labels` count as orthogonal, so it never mixes them.
        """
        flat = self.window.reshape(len(labels), -1)
        gram = (self.gram + MEMORY * np.eye(len(flat))) / d + flat.conj() @ flat.T / WIDTH
        return scipy.linalg.cholesky(gram * (labels[:, None] == labels).all(2))

    def after(self, core: np.ndarray) -> "Metric":
        """One site further. The core's columns have lengths of about one."""
        (a, d, _, b), size = core.shape, self.window.shape[1] * core.shape[1]
        gram = la.dag(core.reshape(-1, b)) @ (self.gram @ core.reshape(a, -1)).reshape(-1, b) / d
        wide = np.tensordot(core, self.window, (0, 0)).transpose(2, 3, 0, 4, 1).reshape(b, -1)
        whitening = np.linalg.inv(scipy.linalg.cholesky(gram + LOW_RANK * np.eye(b)))
        led = (whitening.T @ wide).reshape(b, size, size)
        rows, cols = led.swapaxes(0, 1).reshape(size, -1), led.reshape(-1, size)
        weights, basis = la.eigh(rows @ la.dag(rows) + la.dag(cols) @ cols)
        known = np.count_nonzero(weights > 0.01 / LOW_RANK)
        basis = basis[:, -(WIDTH + min(b, known + self._narrowing(core))) :]
        return Metric(gram, la.dag(basis) @ wide.reshape(b, size, size) @ basis)

    def _narrowing(self, core: np.ndarray) -> int:
        """How many channels lose rank on this site, and still show in the Frobenius product.

        They need room before they lead, since the window cannot take back what it has let go.
        """
        (a, d, _, b), passing = core.shape, core[1:, :, :, 1:]
        if min(a, b) == 1:
            return 0
        weighed = np.tensordot(self.gram[1:, 1:], passing, 1)
        squares = np.tensordot(passing.conj(), weighed, ((0, 2), (0, 2))).swapaxes(1, 2)
        uneven = squares - np.eye(d)[:, :, None, None] * squares.trace() / d
        return int(np.count_nonzero(scipy.linalg.svdvals(uneven.reshape(-1, b - 1)) > UNEVEN))
