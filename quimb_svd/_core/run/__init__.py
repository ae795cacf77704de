"""One solve from start to end, for any problem.

A `Run` holds a `Request`, which never changes, and its `Progress`, which each half sweep replaces.
Nearly every function here takes those two, as `request` and `now`. The default schedule is in
`adaptive.py`, and the paper's in `paper.py`.
"""

from .errors import compare_with_target, estimate_accuracy, widen_for_ties
from .footprint import find_affordable_bond
from .progress import Beginning, History, Progress, Target
from .proofs import count_proven, find_plain_evidence
from .record import Record
from .request import Method, Request
from .run import Run
from .stopping import ErrorRule
