"""Bayesian models of which vehicles households hold, when they replace them and how far they drive."""

from bayeschoice import compat as _compat  # noqa: F401  first, so that it imports ArviZ quietly
from bayeschoice import datasets
from bayeschoice.data.allocations import Allocations
from bayeschoice.data.census import rake, resample
from bayeschoice.data.choices import Choices
from bayeschoice.data.files import read_table
from bayeschoice.data.holdings import Holdings
from bayeschoice.data.scenario import Scenario
from bayeschoice.data.transit import transit_access
from bayeschoice.errors import (
    BayesChoiceError,
    BayesChoiceWarning,
    ConvergenceWarning,
    DataError,
    FormulaError,
    ModelError,
    StudyError,
)
from bayeschoice.families.logit import Logit
from bayeschoice.families.mixed_logit import MixedLogit
from bayeschoice.results.comparison import compare
from bayeschoice.results.emissions import Emissions
from bayeschoice.results.fit import Fit, load
from bayeschoice.results.quantity import Quantity

__version__ = "0.1.0"

__all__ = [
    "Allocations",
    "BayesChoiceError",
    "BayesChoiceWarning",
    "Choices",
    "ConvergenceWarning",
    "DataError",
    "Emissions",
    "Fit",
    "FormulaError",
    "Holdings",
    "Logit",
    "MixedLogit",
    "ModelError",
    "Quantity",
    "Scenario",
    "StudyError",
    "compare",
    "datasets",
    "load",
    "rake",
    "read_table",
    "resample",
    "transit_access",
]
