"""What a model of your own is made from. These names are public; the modules that they come from may move."""

from bayeschoice.data.formulas.design import Design
from bayeschoice.families.base import Model
from bayeschoice.inference.abilities import Advice, DerivedParameters, StartingValues
from bayeschoice.inference.outcomes import Outcome, Predictor
from bayeschoice.inference.parameters.priors import bounded, coefficients, lognormal, positive, real
from bayeschoice.inference.problem import Problem
from bayeschoice.ops.maths.linear import linear
from bayeschoice.ops.runtime.kernel import LogLikelihood

__all__ = [
    "Advice",
    "DerivedParameters",
    "Design",
    "LogLikelihood",
    "Model",
    "Outcome",
    "Predictor",
    "Problem",
    "StartingValues",
    "bounded",
    "coefficients",
    "linear",
    "lognormal",
    "positive",
    "real",
]
