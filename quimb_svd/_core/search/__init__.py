"""Finding the basin of the extreme values, and the evidence for it."""

from .certificate import certified
from .charges import conserving, likely_charges, with_charges
from .evidence import Evidence
from .findings import ORIGIN
from .following import FLAT
from .interface import Candidate, Search, covered
from .known_zeros import KnownZeros, find_known_zeros
from .loop import checked
from .opening import opened
from .simple import NullSearch
