"""Finding the basin of the extreme values, and the evidence for it."""

from .candidates import Candidates, covered
from .certificate import certified
from .charges import conserving, likely_charges, with_charges
from .population import Members
from .restart import Outcome, recombined, restart
from .strategy import Search
from .traces import simple_null_vector
