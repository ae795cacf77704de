"""From a request to measured vectors, by the paper's schedule or the tuned one."""

from .accuracy import AIM, Accuracy, excesses, relative_tol
from .footprint import affordable_bond
from .progress import Progress, Record
from .proofs import plain_evidence, proven_count
from .request import DEFAULT_TOL, UNRESOLVED, Request, Target
from .run import Run
from .ties import widen_for_ties
