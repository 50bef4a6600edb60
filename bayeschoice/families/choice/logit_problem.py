"""What the logit and the mixed logit share."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.optimize

from bayeschoice.arrays import Array
from bayeschoice.data.choices.choices import Choices
from bayeschoice.data.scenario import Scenario
from bayeschoice.errors import BayesChoiceWarning, ModelError
from bayeschoice.families.choice.mixing import Mixing
from bayeschoice.families.common.choice_problem import ChoiceProblem, shares
from bayeschoice.inference.abilities import Scenarios, StartingValues
from bayeschoice.inference.outcomes import Outcome, Predictor
from bayeschoice.inference.parameters.space import Values
from bayeschoice.ops.choice.logit import PanelLogit, tastes
from bayeschoice.ops.choice.panel import PanelLayout

NO_EFFECTS = {"shapes": np.zeros(0), "effects": np.zeros(0)}


class LogitProblem(ChoiceProblem, StartingValues, Scenarios[Choices]):
    """A utility with Gumbel errors, in preference space or in willingness-to-pay space."""

    mixing: Mixing

    def packed(self, matrix: Array, people: Array, weights: Array) -> dict[str, Array]:
        """Lay a design out for the likelihood kernels."""
        advantages, case = self.advantages(matrix)
        layout = PanelLayout(case, people)
        return {**layout.arrays(-advantages), "members": layout.members, "weights": weights}

    def starts(self) -> list[Mapping[str, float]]:
        """Start from a plain logit, whose likelihood is concave, kept finite by a slight ridge."""
        spreads = self.design.spreads()
        matrix = self.mixing.signed(self.design.fitted) / spreads
        arrays = self.packed(matrix, np.arange(len(self.data)), self.data.fit_weights)
        arrays |= dict.fromkeys(["loadings", "loaded", "loading_on"], np.zeros(0))
        arrays |= {"signs": np.zeros(len(spreads)), "cost": np.array(-1), **NO_EFFECTS}

        def loss(mean: Array) -> tuple[float, Array]:
            result = PanelLogit().evaluate(mean=mean, **arrays)
            return float(0.02 * mean @ mean - result["total"]), 0.04 * mean - result["d_mean"]

        found = scipy.optimize.minimize(loss, 0 * spreads, jac=True, method="L-BFGS-B").x if len(spreads) else spreads
        return [self.mixing.guesses(found / spreads)]

    def predictor(self, data: Choices, cost: str | None = None, **options: Any) -> Predictor:
        """Get ready to give shares, and consumer surplus if there is a ``cost``."""
        return self.ready(data, self._money(data, cost), **options)

    def under(self, data: Choices, scenario: Scenario, cost: str | None = None, **options: Any) -> Predictor:
        """Value a scenario at the baseline's marginal utility of money, so that the change in surplus has a meaning."""
        return self.ready(self.changed(data, scenario), self._money(data, cost), **options)

    @abstractmethod
    def ready(self, data: Choices, money: Array | None, **options: Any) -> Predictor:
        """Get ready to predict. ``money`` (cases, terms) times the coefficients is the marginal utility of money."""

    def unpacked(self, data: Choices, layout: PanelLayout, result: Mapping[str, Array]) -> dict[str, Outcome]:
        """Read the outcomes from what `LogitShares` gives."""
        outcomes = {"share": shares(data, result["probabilities"][layout.row_line, layout.row_lane])}
        if len(result["surplus"]):
            outcomes["surplus"] = Outcome(result["surplus"][layout.case_slot, layout.case_lane], form="welfare")
        return outcomes

    def _money(self, data: Choices, cost: str | None) -> Array | None:
        if cost is None:
            return None
        money = self.mixing.signed(self.money(data, cost))
        if not self.mixing.has_mean_reciprocal(np.flatnonzero(money.any(axis=0))):
            raise ModelError(
                f"The coefficient of {cost!r} can be near 0 for some people, so consumer surplus has no mean. "
                "Make it '-lognormal' or not random, or leave cost= out."
            )
        return money

    def check_money(self, values: Values, money: Array | None) -> None:
        """Warn if a higher cost would please anyone: their surplus would change with the wrong sign."""
        if money is not None and not self.mixing.is_positive(values, money).all():
            message = (
                "In some draws, utility does not fall with cost for everyone, so consumer surplus cannot be trusted. "
                "Look at the cost's coefficient and its interactions; a '-lognormal' one alone keeps its sign."
            )
            warnings.warn(message, BayesChoiceWarning, stacklevel=2)

    def ratios(self, values: Values, above: Array, below: Array) -> Array:
        """Divide two combinations of the coefficients."""
        coefficients = tastes(np.zeros(0), self.mixing.arrays(values))[1]
        return (self.mixing.signed(above) @ coefficients) / (self.mixing.signed(below) @ coefficients)
