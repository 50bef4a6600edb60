"""Bayesian models of which vehicles households hold, when they replace them and how far they drive."""

from bayeschoice import compat as _compat  # noqa: F401  first, so that it imports ArviZ quietly
from bayeschoice import datasets
from bayeschoice.data.choices.allocations import Allocations
from bayeschoice.data.choices.choices import Choices
from bayeschoice.data.holdings.holdings import Holdings
from bayeschoice.data.panels.decisions import Decisions
from bayeschoice.data.panels.register import Register
from bayeschoice.data.reading.files import read_table
from bayeschoice.data.scenario import Scenario
from bayeschoice.data.survey.census import rake, resample
from bayeschoice.data.survey.transit import transit_access
from bayeschoice.errors import (
    BayesChoiceError,
    BayesChoiceWarning,
    ConvergenceWarning,
    DataError,
    ExtrapolationWarning,
    FormulaError,
    ModelError,
    StudyError,
)
from bayeschoice.families.allocation.mdcev import MDCEV
from bayeschoice.families.allocation.two_stage import TwoStageMDCEV
from bayeschoice.families.choice.logit import Logit
from bayeschoice.families.choice.mixed_logit import MixedLogit
from bayeschoice.families.choice.probit import Probit
from bayeschoice.families.copula.model import CopulaChoice, CopulaRanking
from bayeschoice.families.dynamic.dynamic_choice import DynamicChoice
from bayeschoice.families.dynamic.fleet.model import FleetDynamics
from bayeschoice.families.dynamic.replacement.model import CarReplacement
from bayeschoice.families.holdings.ordered_tobit import OrderedProbitTobit
from bayeschoice.families.holdings.probit_regression import ProbitRegression
from bayeschoice.families.holdings.recursive.model import RecursiveProbit
from bayeschoice.families.stopping.market import Market
from bayeschoice.families.stopping.model import OptimalStopping
from bayeschoice.results.checks.calibration import Calibration
from bayeschoice.results.checks.comparison import compare
from bayeschoice.results.checks.predictive import Check
from bayeschoice.results.checks.side_by_side import SideBySide
from bayeschoice.results.checks.validation import CrossValidation
from bayeschoice.results.emissions.emissions import Emissions
from bayeschoice.results.fit import Fit, load
from bayeschoice.results.policy.forecast import Forecast
from bayeschoice.results.quantity import Quantity

__version__ = "0.1.0"

__all__ = [
    "MDCEV",
    "Allocations",
    "BayesChoiceError",
    "BayesChoiceWarning",
    "Calibration",
    "CarReplacement",
    "Check",
    "Choices",
    "ConvergenceWarning",
    "CopulaChoice",
    "CopulaRanking",
    "CrossValidation",
    "DataError",
    "Decisions",
    "DynamicChoice",
    "Emissions",
    "ExtrapolationWarning",
    "Fit",
    "FleetDynamics",
    "Forecast",
    "FormulaError",
    "Holdings",
    "Logit",
    "Market",
    "MixedLogit",
    "ModelError",
    "OptimalStopping",
    "OrderedProbitTobit",
    "Probit",
    "ProbitRegression",
    "Quantity",
    "RecursiveProbit",
    "Register",
    "Scenario",
    "SideBySide",
    "StudyError",
    "TwoStageMDCEV",
    "compare",
    "datasets",
    "load",
    "rake",
    "read_table",
    "resample",
    "transit_access",
]
