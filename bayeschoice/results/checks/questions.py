"""The checks that a `Fit` can make of itself."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from bayeschoice.data.base import Data
from bayeschoice.errors import ModelError, listing, whole_numbers
from bayeschoice.results.checks.comparison import Loo, leave_one_out
from bayeschoice.results.checks.predictive import FEWEST_REPLICATES, Check, predictive_check
from bayeschoice.results.checks.sensitivity import prior_sensitivity
from bayeschoice.results.checks.side_by_side import SideBySide, compare_fit
from bayeschoice.results.checks.validation import holdout_errors
from bayeschoice.results.policy.questions import PolicyQuestions
from bayeschoice.results.quantity import Quantity, noting
from bayeschoice.workers import Executor


class CheckQuestions(PolicyQuestions):
    """Validation, predictive checks, sensitivity to the priors, and comparison with maximum likelihood."""

    def validate(self, data: Data, *, by: str | None = None, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """Set predictions beside the outcomes of a hold-out sample, such as ``data.split()`` gives.

        Parameters
        ----------
        data
            The sample.
        level : float
            The probability in the interval, which is of the expected value and leaves out the sample's own noise.
        by, **options
            As in `forecast`.

        Returns
        -------
        DataFrame
            Weighted means: ``observed``, ``estimate``, its interval and ``error``; and ``wape``, each outcome's
            absolute errors as a percentage of its observed values.
        """
        return holdout_errors(self._population(data, by, None, options), level)

    def loo(self, *, draws: int = 1000) -> Loo:
        """Cross-validate by leaving out each person in turn, with any effects of their own integrated out.

        Parameters
        ----------
        draws : int
            How many draws to use.

        Returns
        -------
        Loo
        """
        return leave_one_out(self._problem, self._estimation.as_sampled(), draws)

    @noting
    def check(
        self,
        *,
        by: str | None = None,
        kind: str | None = None,
        draws: int = 200,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> Check:
        """Simulate the data again from the fit, many times, and say where the simulations miss them.

        It compares shares, counts and distances overall, by group and by period; the tails of distances; how much
        people differ in a panel; and whether use goes with the chance of holding.

        Parameters
        ----------
        by : str, optional
            A column or an expression whose values make groups. One that the model leaves out is the harder test.
        draws : int
            How many simulations.
        kind, seed, executor : optional
            See `Fit`.

        Returns
        -------
        Check
        """
        draws, seed = whole_numbers(draws=(draws, FEWEST_REPLICATES), seed=(seed, 0))
        vectors, estimate = self._estimation.some(draws), self._estimation.estimate
        return predictive_check(self._problem, vectors, estimate, by=by, kind=kind, seed=seed, executor=executor)

    def sensitivity(self, *results: Quantity) -> pd.DataFrame:
        """Say how far the estimates, and any conclusions, would move under weaker or stronger priors.

        Parameters
        ----------
        *results : Quantity
            Forecasts, elasticities and the like, of this fit.

        Returns
        -------
        DataFrame
            Each mean as it is, with all priors to the power 0.5 (``weaker``) and to the power 2 (``stronger``); the
            larger ``shift_in_sd``; and whether it is ``sensitive``: over 0.2 sds, and more than chance would give.
        """
        return prior_sensitivity(self._problem, self._estimation, results)

    def compare_mle(
        self,
        estimates: Any = None,
        *,
        names: Mapping[str, str] | None = None,
        elasticities: str | Sequence[str] | Mapping[str, Any] | None = None,
        scenarios: Mapping[str, Any] | None = None,
        level: float = 0.95,
        **options: Any,
    ) -> SideBySide:
        """Set this fit beside maximum likelihood, or beside estimates from another package or a paper.

        Parameters
        ----------
        estimates : DataFrame, path or dict, optional
            A table of names, estimates and perhaps standard errors or t ratios, as Apollo, Biogeme or xlogit write it.
        names : dict, optional
            This model's name for each of the table's, where they differ.
        elasticities : str, list or dict, optional
            Columns whose elasticities to compare too, or the arguments of `elasticities`.
        scenarios : dict, optional
            Scenarios whose forecasts to compare too. A table has no covariances, so its side has no intervals there.
        level : float
            The probability in the intervals.
        **options
            For `forecast` and `elasticities`.

        Returns
        -------
        SideBySide
            A DataFrame with a ``plot()``.
        """
        asks: list[Callable[[PolicyQuestions], Quantity]] = []
        if elasticities is not None:
            own = elasticities if isinstance(elasticities, Mapping) else {"columns": elasticities}
            asks.append(lambda fit: fit.elasticities(**{**options, **own}))
        if scenarios is not None:
            asks.append(lambda fit: fit.forecast(scenarios, **options))
        if options and not asks:
            raise ModelError(f"{listing(options)} would serve elasticities= or scenarios=. Give one, or leave it out.")
        return compare_fit(self, estimates, names, asks, level)
