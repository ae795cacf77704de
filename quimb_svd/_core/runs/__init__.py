"""From a request to measured vectors, by the paper's schedule or the tuned one."""

from .progress import Progress, Record
from .request import Request, Target
from .run import Run
