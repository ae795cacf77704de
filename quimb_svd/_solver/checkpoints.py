"""A file that holds the best result so far, and is never replaced by a worse one."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._core.prepare import ROUNDING_MARGIN
from .._core.tensors import linalg as la
from .._output import files
from .._output.formats import encode_result
from .._output.outcome import Posed
from .._output.result import build_result
from . import identity

EVIDENCE = "doubtful", "unchecked", "confirmed", "proven"
"""These run from the weakest to the strongest."""


class Checkpoint:
    """The file to which a solver offers its result after each half sweep."""

    def __init__(self, path: Path, posed: Posed) -> None:
        """Open any file that is there. It raises if that is of another problem."""
        operator, question, _, fields = posed
        self.path, self.operator, self.question = path, operator, question
        self.saved: Any = None
        """The result in the file."""
        self._is_sure = True
        """Whether the file is known to be of this problem. One from `save` may not show that."""
        files.prepare_folder(path)
        if path.exists():
            self.saved = build_result(contents := files.read(path), path)
            self._is_sure = identity.check(path, contents, self.saved, operator, question, fields)

    def offer(self, result: Any) -> None:
        """Write the result, unless the file holds a better one."""
        # While the file may be another problem's, only the end of the call can show that it is not.
        may_replace = self._is_sure or not _is_checked(self.saved)
        if may_replace and not self._is_worse(result, self.saved):
            self._write(result)

    def finish(self, result: Any, first: Any) -> None:
        """Offer the result at the end of a call, which had found the result `first` in the file.

        The last cuts may take back a little of what the call's own sweeps had gained. A result
        that has met its target replaces those all the same.
        """
        if not self._is_worse(result, first if result.converged else self.saved):
            self._write(result)

    def _write(self, result: Any) -> None:
        if not self._is_sure:
            self._check_unbeaten(result)
        contents = identity.add_witnesses(encode_result(result), self.operator, self.question)
        files.write(self.path, contents)
        self.saved, self._is_sure = result, True

    def _is_worse(self, new: Any, old: Any) -> bool:
        """Return whether `new` is worse than `old`: by values, else residual, else evidence."""
        if old is None:
            return False
        gain, _ = self._compare(new, old)
        if abs(gain) > ROUNDING_MARGIN * self.question.precision.value_rounding * self.question.k:
            return gain < 0
        least = ROUNDING_MARGIN * self.question.precision.attainable
        ours, theirs = (max(x.residual, least) for x in (new, old))
        if not 0.5 * theirs <= ours <= 2 * theirs:
            return ours > theirs
        ranks = [(x.converged, EVIDENCE.index(x.evidence)) for x in (new, old)]
        return (ranks[0], -ours) < (ranks[1], -theirs)

    def _compare(self, new: Any, old: Any) -> tuple[float, float]:
        """Return how much better the new values are, and the old ones' residuals, over the norm."""
        question = self.question
        logs = [_read_log_sizes(x, question.sigma) for x in (new, old)]
        unit = max(*(x.max() for x in logs), *(question.norm.log() if question.norm else ()))
        if not math.isfinite(unit):
            return 0.0, 0.0
        signs = [np.sign(la.to_host(x.w)) if x.kind == "eigen" else 1 for x in (new, old)]
        ours, theirs = (question.objective.score(s * np.exp(x - unit)) for s, x in zip(signs, logs))
        return float((ours - theirs).sum()), old.residual * question.k

    def _check_unbeaten(self, result: Any) -> None:
        """Raise if the result beats a verified one in a file that may be of another problem.

        A term of low rank can escape the few numbers that identify such a file, and show only now.
        """
        gain, room = self._compare(result, self.saved)
        margin = room + ROUNDING_MARGIN * self.question.precision.attainable
        if _is_checked(self.saved) and gain > margin:
            raise identity.make_refusal(
                self.path, "has other values, so it belongs to another problem"
            )


def _is_checked(result: Any) -> bool:
    return result.evidence in ("confirmed", "proven")


def _read_log_sizes(result: Any, sigma: float | None) -> np.ndarray:
    """Return the logarithms of the values' magnitudes, or of their distances from σ.

    A poor vector may have a mean energy close to σ, so there its residual counts too.
    """
    if result.kind == "svd":
        return la.to_double(result.log_s)
    w = la.to_double(result.w)
    with np.errstate(divide="ignore"):
        return np.log(
            abs(w) if sigma is None else np.hypot(w - sigma, la.to_host(result.residuals))
        )
