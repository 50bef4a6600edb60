"""The papers' surveys, simulated from their published designs and estimates, and one real survey."""

from bayeschoice.datasets.california_survey import brownstone_train
from bayeschoice.datasets.maryland_logit import maryland_mixed_logit
from bayeschoice.datasets.simulated import Simulated

__all__ = ["Simulated", "brownstone_train", "maryland_mixed_logit"]
