"""A fitted model, and the questions that it answers."""

import functools
import html
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from bayeschoice.compat import inference_data
from bayeschoice.data.base import Data
from bayeschoice.errors import BayesChoiceWarning, ModelError, listing, suggest, whole_numbers
from bayeschoice.inference.abilities import (
    Advice,
    FittedPredictions,
    PersonEffects,
    Scenarios,
    SelfSelection,
    WillingnessToPay,
)
from bayeschoice.inference.problem import Problem
from bayeschoice.results import storage, tables
from bayeschoice.results.checks.comparison import Loo, leave_one_out
from bayeschoice.results.checks.predictive import FEWEST_REPLICATES, Check, predictive_check
from bayeschoice.results.checks.sensitivity import prior_sensitivity
from bayeschoice.results.checks.side_by_side import SideBySide, compare_fit
from bayeschoice.results.checks.validation import holdout_errors
from bayeschoice.results.estimation import Estimation
from bayeschoice.results.estimators import estimator
from bayeschoice.results.evaluation import Evaluator, Groups, selected
from bayeschoice.results.policy import scenarios as policy
from bayeschoice.results.policy.forecast import Forecast
from bayeschoice.results.policy.population import Population
from bayeschoice.results.quantity import SIMULATED, Quantity, noting
from bayeschoice.results.report import page as report
from bayeschoice.results.report.contents import contents_of
from bayeschoice.results.wording import figure_text
from bayeschoice.results.writing import write_text

_SHARED_OPTIONS = ("draws", "seed", "kind", "emissions", "distance")


class Fit:
    """A model estimated by NUTS or by maximum likelihood, after which draws come from the asymptotic distribution.

    `predict`, `elasticities`, `forecast` and `validate` share these options, beside those of the model's family:

    draws : int
        How many draws to use; usually 400.
    seed : int
        Fixes any simulation.
    kind : str
        A column by which to class the alternatives, such as fuel type where alternatives are unlabelled.
    emissions : Emissions
        Factors that add fuel and pollutants to the outcomes.
    distance
        With ``emissions``, the annual distance, for a model that predicts shares only.
    executor : dask.distributed.Client or concurrent.futures.Executor
        Where a forecast or elasticities are worked out, if not on this machine's cores. The result is the same.

    Attributes
    ----------
    model, data
        What was fitted, and to what.
    method : {"nuts", "mle"}
        How.
    loglik : float
        The log-likelihood at the estimate: the maximum, or the posterior mean.
    converged : bool
        If False, ``notes`` say why and what to try.
    """

    def __init__(self, problem: Problem, estimation: Estimation) -> None:
        is_estimated = not math.isnan(estimation.loglik)  # values that were only given have none
        self._problem = FittedPredictions.of(problem).at_estimate(estimation.estimate) if is_estimated else problem
        self._estimation = estimation
        self.model, self.data = problem.model, problem.data
        self.method, self.loglik, self.converged = estimation.method, estimation.loglik, not estimation.faults

    @property
    def params(self) -> dict[str, float]:
        """The estimates, as ``loglik`` and ``simulate`` take them."""
        return dict(zip(self._problem.space.names, self._estimation.estimate.tolist(), strict=True))

    @property
    def diagnostics(self) -> dict[str, Any]:
        """``errors`` and the other settings, ``loglik``, ``seconds`` and, after NUTS, figures such as ``max_r_hat``."""
        own = {"method": self.method, "loglik": self.loglik, "seconds": self._estimation.seconds}
        own |= {"converged": self.converged, "simulated": self.data.simulated}
        return {**own, **self._estimation.diagnostics, **self._estimation.settings}

    @property
    def notes(self) -> list[str]:
        """What a reader should know: faults of convergence, warnings, and rows left out."""
        faults = ["The fit has not converged.", *self._estimation.faults] if not self.converged else []
        simulated = [SIMULATED] * self.data.simulated
        return [*simulated, *faults, *self._estimation.cautions, *self.data.notes, *Advice.of(self._problem).notes()]

    @functools.cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: the variable ``theta``, along the dimension ``parameter``.

        Where NUTS's draws were moved to allow for weights or clusters, ``posterior`` holds the moved ones. The group
        ``unadjusted_posterior`` then holds them as sampled, and is the one that ``sample_stats`` describes.
        """
        return inference_data(storage.arviz_groups(self._problem, self._estimation))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the parameters, in the data's units.

        Parameters
        ----------
        level : float
            The probability in the central interval.

        Returns
        -------
        DataFrame
            By parameter: ``estimate``, ``sd``, ``lower`` and ``upper``; then ``ess`` and ``r_hat`` after NUTS, which
            are of the draws as sampled; then ``classical_sd`` and ``robust_sd``, after maximum likelihood or where a
            posterior has robust errors.
        """
        return tables.parameter_summary(self._problem, self._estimation, level)

    @noting
    def predict(self, data: Data | None = None, **options: Any) -> Quantity:
        """Give the expected outcomes of each case or household.

        Parameters
        ----------
        data : optional
            New data, which need no outcomes.
        **options
            See `Fit`. A mixed logit predicts for new people unless ``people="known"``.

        Returns
        -------
        Quantity
        """
        population = self._population(data, None, None, options)
        found = population.evaluator.each_unit(self._problem.predictor(population.data, **population.options))
        levels = {name: values for name, values in found.items() if values.attrs["form"] != "welfare"}
        return population.evaluator.quantity(levels, "Predictions")

    @noting
    def forecast(
        self,
        scenarios: Mapping[str, Any] | None = None,
        *,
        data: Data | None = None,
        by: str | None = None,
        where: str | None = None,
        baseline: Any = None,
        **options: Any,
    ) -> Forecast:
        """Give the weighted population's outcomes under scenarios, as levels and as changes from the baseline.

        Parameters
        ----------
        scenarios : dict, optional
            By name, a `Scenario` or its changes: ``{"rebate": {"price": "price - 5000 * ev"}}``.
        data : optional
            Another population.
        by : str, optional
            A column or an expression whose values make groups.
        where : str, optional
            A condition that the cases or households must meet to be counted.
        baseline : Scenario or dict, optional
            What to compare with, in place of the data as they are.
        **options
            See `Fit`. In a logit, ``cost="price"`` adds the change in consumer surplus, in that column's units.

        Returns
        -------
        Forecast
            Each outcome by ``scenario`` and ``measure`` (level, change, percent); amounts also by ``basis`` (mean,
            total).
        """
        return policy.forecast(
            self._population(data, by, where, options, forecasts=True), {} if scenarios is None else scenarios, baseline
        )

    @noting
    def elasticities(
        self,
        columns: str | Sequence[str],
        *,
        changed: Any = None,
        data: Data | None = None,
        by: str | None = None,
        where: str | None = None,
        **options: Any,
    ) -> Quantity:
        """Give each population outcome's percentage change for 1% in a raw column, through every term that uses it.

        Parameters
        ----------
        columns : str or list of str
            The columns.
        changed : label or list, optional
            Whose attribute changes, or "all" for everyone's at once. By default each alternative's changes in turn,
            which gives own and cross elasticities.
        data, by, where, **options
            As in `forecast`.

        Returns
        -------
        Quantity
            Each outcome by ``column`` and ``changed``.
        """
        names: list[Any] = list(columns) if isinstance(columns, list | tuple) else [columns]
        if not names or not all(isinstance(name, str) for name in names):
            raise ModelError(f"columns cannot be {columns!r}. Name a column, or give a list of them.")
        return policy.elasticities(
            self._population(data, by, where, options, forecasts=True), names, changed, options.get("kind")
        )

    @noting
    def wtp(self, attribute: str, *, cost: str, where: str | None = None, draws: int = 2000) -> Quantity:
        """Give the willingness to pay for one more unit of an attribute.

        Parameters
        ----------
        attribute, cost : str
            Raw columns, whose units the result has; or the names of terms.
        where : str, optional
            A condition on the cases over which the slopes of utility are averaged.
        draws : int
            How many draws to use.

        Returns
        -------
        Quantity
            By ``alt`` where the alternatives have their own coefficients. Where people differ, by ``statistic``: the
            quartiles across people, and the mean if there is one.
        """
        evaluator = Evaluator(self._problem, self._estimation, draws=draws)
        predictor = WillingnessToPay.of(self._problem).willingness(
            self.data, attribute, cost, selected(self.data, where)
        )
        values = evaluator.each_unit(predictor, single=True)["wtp"].rename("wtp")
        return evaluator.quantity(values, f"Willingness to pay for {attribute}, in units of {cost}", median=True)

    def person_coefficients(self, *, draws: int | None = None, seed: int = 0) -> Quantity:
        """Give each person's own random coefficients, in the light of their choices.

        Parameters
        ----------
        draws, seed : int, optional
            See `Fit`.

        Returns
        -------
        Quantity
            By ``person`` and ``term``.
        """
        evaluator = Evaluator(self._problem, self._estimation, draws=draws, seed=seed)
        values = evaluator.each_unit(PersonEffects.of(self._problem).person_coefficients(), single=True)["coefficient"]
        return evaluator.quantity(values.rename("coefficient"), "Each person's coefficients")

    def self_selection(self, alt: Any, versus: Any, *, where: str | None = None, draws: int | None = None) -> Quantity:
        """Split the difference in mean distance between two types into the vehicle's effect and its owners'.

        Parameters
        ----------
        alt, versus : label
            The two types.
        where : str, optional
            A condition on the cases.
        draws : int, optional
            See `Fit`.

        Returns
        -------
        Quantity
            By ``part``: the ``difference``; the part that is the ``vehicle``'s, which would remain if types were handed
            out at random; and the parts from the owners' observed and unobserved traits.
        """
        evaluator = Evaluator(self._problem, self._estimation, draws=draws)
        predictor = SelfSelection.of(self._problem).self_selection(self.data, alt, versus, selected(self.data, where))
        values = evaluator.each_unit(predictor, single=True)["distance"].rename("distance")
        return evaluator.quantity(values, f"Mean distance of {alt} less that of {versus}: the vehicle or its owners?")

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
        self, *, by: str | None = None, kind: str | None = None, draws: int = 200, seed: int = 0, executor: Any = None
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
        asks: list[Callable[[Fit], Quantity]] = []
        if elasticities is not None:
            own = elasticities if isinstance(elasticities, Mapping) else {"columns": elasticities}
            asks.append(lambda fit: fit.elasticities(**{**options, **own}))
        if scenarios is not None:
            asks.append(lambda fit: fit.forecast(scenarios, **options))
        if options and not asks:
            raise ModelError(f"{listing(options)} would serve elasticities= or scenarios=. Give one, or leave it out.")
        return compare_fit(self, estimates, names, asks, level)

    def report(
        self,
        path: str | PathLike[str],
        *results: Quantity | SideBySide,
        title: str | None = None,
        answer: Mapping[str, Any] | None = None,
        checks: bool = True,
        overwrite: bool | None = None,
    ) -> None:
        """Write one self-contained HTML page, which begins with the question and its answer.

        Parameters
        ----------
        path : path
            The file.
        *results : Quantity or SideBySide
            Forecasts, elasticities, checks and the like. The first forecast gives the answer.
        title : str, optional
            The question.
        answer : dict, optional
            The arguments of `Forecast.answer`, such as ``{"outcome": "CO2", "below": -5}``; with ``best``, the
            scenarios are ranked too.
        checks : bool
            Run `check` and, after NUTS, `sensitivity` and `compare_mle`, where ``results`` have none.
        overwrite : bool, optional
            As in `save`.
        """
        contents = contents_of(self, title or type(self.model).__name__, results, answer or {}, checks)
        write_text(path, report.render(self, contents), overwrite)

    def save(self, path: str | PathLike[str], *, overwrite: bool | None = None) -> None:
        """Save the fit, with its model and every row of its data, as netCDF.

        Parameters
        ----------
        path : path
            The file, such as ``fit.nc``.
        overwrite : bool, optional
            Whether to replace an existing file. By default it is replaced, with a warning.
        """
        storage.save(path, self._problem, self._estimation, overwrite)

    @functools.cached_property
    def _maximum(self) -> "Fit":
        if self.method == "mle":
            return self
        with warnings.catch_warnings():
            # Its warnings would read as this fit's. A comparison gives them, and says whose they are.
            warnings.simplefilter("ignore", BayesChoiceWarning)
            design = {key: self._estimation.settings.get(key) for key in ("errors", "cluster")}
            return Fit(self._problem, estimator("mle", **design)(self._problem, 0))

    def _certain_of(self, params: Mapping[str, float]) -> "Fit":
        """Make a fit whose every draw is the same."""
        return Fit(self._problem, Estimation.certain_of(self._problem.space.vector(params), "mle"))

    def _population(
        self,
        data: Data | None,
        by: str | None,
        where: str | None,
        options: Mapping[str, Any],
        *,
        forecasts: bool = False,
    ) -> Population:
        more = Scenarios.of(self._problem).forecast_options if forecasts else ()
        options = dict(options)
        executor = options.pop("executor", None) if forecasts else None
        own = {name: value for name, value in options.items() if name in more or name not in _SHARED_OPTIONS}
        for name in (name for name in own if name not in (*more, *self._problem.options)):
            known = [*self._problem.options, *_SHARED_OPTIONS, *more, *("by", "where", "data", "executor") * forecasts]
            raise ModelError(f"{type(self.model).__name__} takes no option {name!r}. {suggest(name, known)}")
        evaluator = Evaluator(self._problem, self._estimation, **{k: v for k, v in options.items() if k not in own})
        if data is not None and not isinstance(data, type(self.data)):
            raise ModelError(f"data must be {type(self.data).__name__}, not {type(data).__name__}. Make it as before.")
        data = self.data if data is None else data._derived_like(self.data)
        evaluator.is_simulated |= data.simulated
        units = Scenarios.of(self._problem).forecast_units(data) if forecasts else data
        return Population(evaluator, data, units, Groups.of(units, by, where), own, executor)

    def _headline(self) -> str:
        method = "NUTS" if self.method == "nuts" else "maximum likelihood"
        what = f"{type(self.model).__name__} by {method}: {self.data.describe()}"
        return f"{what}. Log-likelihood {self.loglik:,.3f}. {self._estimation.describe_errors()}."

    def __repr__(self) -> str:
        return "\n".join([self._headline(), *self.notes, self.summary().to_string(float_format=figure_text)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        table = self.summary().to_html(float_format=figure_text)
        return f"<p><b>{html.escape(self._headline())}</b></p><ul>{notes}</ul>{table}"


def load(path: str | PathLike[str]) -> Fit:
    """Open a saved fit. No file can run code.

    Parameters
    ----------
    path : path
        A file that `Fit.save` wrote.

    Returns
    -------
    Fit
    """
    return Fit(*storage.read(path))
