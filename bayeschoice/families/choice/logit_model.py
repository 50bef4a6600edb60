"""What a user can ask of any logit, beyond what every model does."""

from collections.abc import Mapping

from bayeschoice.arrays import Tensor
from bayeschoice.data.choices.choices import Choices
from bayeschoice.data.labels import Label
from bayeschoice.data.scenario import Scenario, as_scenario
from bayeschoice.families.base import Model
from bayeschoice.inference.embedding.outcomes import outcome_tensors
from bayeschoice.ops.runtime.kernel import allow_numba


class LogitModel(Model):
    """A model whose outcomes can be had as tensors."""

    def outcomes(
        self,
        data: Choices,
        params: Mapping[str, Tensor] | Tensor,
        *,
        scenario: Scenario | Mapping[str, str | float] | None = None,
        population: Choices | None = None,
        where: str | None = None,
        kind: str | None = None,
        cost: str | None = None,
        offset: Tensor | None = None,
    ) -> dict[str, dict[Label, Tensor] | Tensor]:
        """Give a forecast's levels as PyTensor tensors, for use inside a PyMC model.

        Parameters
        ----------
        data : Choices
            The data of the fit.
        params, offset
            As in `observe`.
        scenario : Scenario or dict, optional
            Changes to the columns.
        population : Choices, optional
            Other cases for which to forecast.
        where, kind, cost : str, optional
            As in `Fit.forecast`.

        Returns
        -------
        dict
            ``["share"][label]`` is an alternative's weighted mean share. With ``cost``, ``["surplus"]`` is the mean
            consumer surplus, of which only differences between scenarios have a meaning.
        """
        allow_numba()
        changes = None if scenario is None else as_scenario(scenario)
        return outcome_tensors(self._problem(data), params, changes, population, where, kind, cost, offset)
