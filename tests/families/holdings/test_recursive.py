import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayeschoice as bc
from bayeschoice.data.holdings.holdings import Holdings
from bayeschoice.datasets.liu_recursive import recursive_multinomial
from bayeschoice.families.holdings.recursive.covariance import Pooling
from bayeschoice.inference.abilities import validated
from bayeschoice.inference.likelihood import Likelihood
from bayeschoice.ops.runtime.compilation import compile_graph
from tests.support.holdings_panels import COSTLESS, ROLES, TRUTH, homes, panel, recursive, shifts
from tests.support.kernels import finite_differences

NODES, WEIGHTS = special.roots_sh_legendre(100)


def integral(function, low, high):
    return (high - low) * WEIGHTS @ function(low + (high - low) * NODES)


def plain_maximum(means, covariance):
    """Integrate over the first difference; given it, the rest is the maximum of a number and a normal."""
    sd, slope = covariance[0, 0] ** 0.5, covariance[0, 1] / covariance[0, 0]
    rest = (covariance[1, 1] - slope * covariance[0, 1]) ** 0.5

    def given(error):
        sure = np.maximum(means[0], means[1] + error)
        z = (means[2] + slope * error - sure) / rest
        return stats.norm.pdf(error, 0, sd) * (sure + rest * (z * special.ndtr(z) + stats.norm.pdf(z)))

    kink = means[0] - means[1]
    return integral(given, -9 * sd, kink) + integral(given, kink, 9 * sd)


def plain_chance(chosen, means, covariance):
    contrasts = np.delete(np.eye(3) - np.eye(3)[chosen], chosen, axis=0)
    limits, spread = -contrasts @ means, contrasts[:, 1:] @ covariance @ contrasts[:, 1:].T
    sd, slope = spread[0, 0] ** 0.5, spread[0, 1] / spread[0, 0]
    rest = (spread[1, 1] - slope * spread[0, 1]) ** 0.5
    return integral(
        lambda x: stats.norm.pdf(x, 0, sd) * special.ndtr((limits[1] - slope * x) / rest), -9 * sd, limits[0]
    )


def plain_covariance(params, year, years):
    labels = ["holding[1]", "holding[2+]", "usage"]
    matrix, moved = np.eye(3), np.eye(3)
    for i, j in [(1, 0), (1, 1), (2, 0), (2, 1), (2, 2)]:
        kind = labels[i] if i == j else f"{labels[j]}, {labels[i]}"
        matrix[i, j] = matrix[j, i] = params.get(f"corr({kind})", 1.0)
        own = {one: params[f"shift({kind})[{one}]"] for one in years[:-1]}
        moved[i, j] += own.get(year, -sum(own.values()) if year in years else 0.0)
    root = np.diag([1, params["sd(holding[2+])"], params["sd(usage)"]]) @ np.linalg.cholesky(matrix) @ moved
    return root @ root.T


def plain_loglik(data, params, horizon, cost, years=()):
    table = data.households.assign(held=data.counts, miles=np.bincount(data.owner, data.distances, len(data)))
    total, weights = 0.0, []
    for _, rows in table.groupby("home"):
        rows = list(rows.itertuples())

        def utilities(t, state, left, rows=rows):
            row = rows[min(t, len(rows) - 1)]
            own = [0, *(params[f"holding.asc[{j}]"] + params[f"holding.income[{j}]"] * row.income for j in (1, "2+"))]
            means = np.array([own[j] + params["holding.cost"] * row.fuel * j - cost(row, state, j) for j in range(3)])
            if left:
                errors = plain_covariance(params, rows[0].year + t + 1, years)
                means += 0.9 * np.array([plain_maximum(utilities(t + 1, j, left - 1), errors) for j in range(3)])
            return means

        for t, row in list(enumerate(rows))[1:]:
            means, errors = utilities(t, rows[t - 1].held, horizon), plain_covariance(params, row.year, years)
            term, probit = 0.0, errors[:2, :2]
            if row.miles > 0:
                mean = params["usage.constant[total]"] + params["usage.income"] * row.income
                miss = np.log(row.miles / 1000) - mean - params["usage.fuel"] * row.fuel
                term, slopes = stats.norm.logpdf(miss, 0, errors[2, 2] ** 0.5), errors[2, :2] / errors[2, 2]
                means, probit = means + np.append(0, slopes * miss), probit - np.outer(slopes, errors[2, :2])
            weights.append(getattr(row, "weight", 1.0))
            total += weights[-1] * (term + np.log(plain_chance(row.held, means, probit)))
    return total / np.mean(weights)


@pytest.fixture(scope="module")
def data():
    return panel(homes(60, 5))


@pytest.mark.parametrize("horizon", [0, 1, 2])
def test_likelihood_matches_a_plain_recursion(horizon):
    data = panel(homes(5, 4))
    plain = plain_loglik(data, TRUTH, horizon, lambda row, before, after: abs(after - before))
    assert recursive(horizon=horizon).loglik(data, TRUTH) == pytest.approx(plain, abs=1e-9)


def test_so_it_does_by_period_with_weights_ragged_ends_and_unknown_distances():
    table = homes(5, 4).drop(index=[0, 7, 8, 9, 10]).assign(weight=lambda rows: 1 + rows["home"])
    data = panel(table, weight="weight")
    vehicles = data.vehicles.assign(miles=np.where(np.arange(len(data.vehicles)) % 5 == 2, np.nan, data.distances))
    data = Holdings(table, vehicles, weight="weight", **ROLES)
    model = recursive(covariance="period", switching={"add": "vehicles_added:income", "shed": "vehicles_shed"})
    params = COSTLESS | shifts(model, data) | {"switching.add": 0.4, "switching.shed": 0.7}

    def cost(row, before, after):
        return 0.4 * row.income * max(after - before, 0) + 0.7 * max(before - after, 0)

    plain = plain_loglik(data, params, 2, cost, [2002, 2003, 2004])
    assert model.loglik(data, params) == pytest.approx(plain, abs=1e-9)
    space = model._problem(data).space
    derived = model._problem(data).derived(space.split(space.vector(params)[None]))
    last = plain_covariance(params, 2004, [2002, 2003, 2004])
    assert derived["sd(usage)[2004]"] == pytest.approx(last[2, 2] ** 0.5)
    assert derived["corr(holding[1], usage)[2004]"] == pytest.approx(last[2, 0] / last[2, 2] ** 0.5)


def test_without_switching_costs_every_horizon_has_one_likelihood(data):
    myopic = recursive(horizon=0, switching=None).loglik(data, COSTLESS)
    assert recursive(horizon=3, switching=None).loglik(data, COSTLESS) == myopic
    for horizon in (1, 3, 8):  # costs of 0 go through the whole recursion
        found = recursive(horizon=horizon).loglik(data, TRUTH | {"switching.vehicles_changed": 0.0})
        assert found == pytest.approx(myopic, abs=1e-10)


@pytest.mark.parametrize("method", ["exact", "logsum", "simulation"])
def test_gradient_with_an_estimated_discount_and_covariances_by_period(method):
    model, data = recursive(discount="estimate", covariance="period", expected_maximum=method), panel(homes(8, 4))
    problem = model._problem(data)
    point, likelihood = problem.space.vector(TRUTH | shifts(model, data) | {"discount": 0.7}), Likelihood(problem)
    numeric = finite_differences(lambda at: likelihood(at)[0], point, 1e-7)
    np.testing.assert_allclose(likelihood(point)[1], numeric, rtol=1e-5, atol=1e-5)


def test_reserved_periods_inform_the_look_ahead_and_are_not_scored(data):
    model = recursive(reserve=2)
    late = data.households["year"].to_numpy() > 2003
    other_cars = data.with_vehicles(data.vehicles[~late[data.owner]])
    assert model.loglik(other_cars, TRUTH) == model.loglik(data, TRUTH)
    dearer = data.changed(bc.Scenario({"fuel": "fuel + 1"}, where="year > 2003"))
    assert abs(model.loglik(dearer, TRUTH) - model.loglik(data, TRUTH)) > 0.1


def test_pooled_shifts_treat_every_period_alike():
    pooling, direct = Pooling(list("vabcdef"), 4), np.zeros(7, bool)
    loadings = pooling.reported(np.column_stack([np.full(6, 0.3), np.eye(6)]), direct)[:3, 1:4]
    every = np.column_stack([loadings, -loadings.sum(axis=1)])
    np.testing.assert_allclose(every.T @ every, 0.3**2 * (np.eye(4) - 1 / 4), atol=1e-15)


@pytest.mark.parametrize("direct", [[], [0, 2]])
def test_pooling_has_one_map_in_each_form(direct):
    pooling, direct, sampled = Pooling(list("vabcdef"), 4), np.isin(range(7), direct), np.cos(np.arange(7))
    reported, symbol = pooling.reported(sampled, direct), pt.dvector()
    np.testing.assert_allclose(pooling.sampled(reported, direct), sampled)
    np.testing.assert_allclose(compile_graph([symbol], [pooling.graph(symbol, direct)])(sampled)[0], reported)
    np.testing.assert_array_equal(reported[direct], sampled[direct])


def test_maximum_likelihood_leaves_covariances_by_period_unpooled():
    model, data = recursive(counts=[0, 1], covariance="period"), panel(homes(200, 4))
    fit, tighter = model.mle(data), model.replace(fixed={"variation": 0.03}).mle(data)
    assert fit.converged
    assert fit.loglik == pytest.approx(tighter.loglik, abs=1e-4)
    assert "sd(usage)[2004]" in fit.summary().index


def test_a_myopic_fit_is_biased_and_the_right_horizon_is_not():
    simulated = recursive_multinomial()
    truth, misses, logliks = pd.Series(simulated.truth), {}, {}
    for horizon in (0, 3):
        fit = simulated.model.replace(horizon=horizon).mle(simulated.data)
        table = fit.summary().loc[truth.index]
        misses[horizon], logliks[horizon] = (table["estimate"] - truth) / table["sd"], fit.loglik
        print(horizon, fit.loglik, table[["estimate", "sd"]].assign(truth=truth, z=misses[horizon]).round(3), sep="\n")
    assert misses[0].abs().max() > 5
    assert misses[3].abs().max() < 3.5
    assert logliks[3] > logliks[0] + 20


@pytest.mark.slow
@pytest.mark.parametrize("counts", [[0, 1, 2, 3], [1, 2, 3, 4, 5]])
def test_more_counts_and_the_discount_are_recovered(counts):
    holding = {"asc": "each(1)", "income": "income:vehicles_held", "cost": "fuel:vehicles_held"}
    model = recursive(counts=counts, covariance="iid", horizon=1, discount="estimate", points=32).replace(
        holding=holding
    )
    table = homes(300, 4)
    names = model.parameter_names(Holdings(table, **ROLES))
    truth = {name: value for name, value in TRUTH.items() if "holding[" not in name and name in names}
    truth |= {name: 0.0 for name in names if "asc" in name} | {name: 0.2 for name in names if name.endswith(", usage)")}
    truth |= {"holding.income": 0.3, "discount": 0.6}
    data = panel(table, model, truth)
    fit = model.mle(data)
    assert fit.converged
    assert 0 <= 2 * (fit.loglik - model.loglik(data, truth)) < stats.chi2.isf(1e-3, len(truth))


def test_an_idle_horizon_is_reported(data):
    with pytest.warns(bc.BayesChoiceWarning, match="the horizon and the discount change nothing"):
        validated(recursive(switching=None)._problem(data))
    assert recursive(switching=False, horizon=0)._problem(data).validate() == []


def test_costs_of_adding_and_shedding_are_not_both_identified_beside_constants(data):
    model = recursive(switching="vehicles_added + vehicles_shed")
    with pytest.raises(bc.ModelError, match="acts as a lower utility of holding"):
        model.replace(horizon=0).mle(data)
    assert "Only the end of the horizon" in model._problem(data).validate()[0]
    assert model.replace(fixed={"switching.vehicles_shed": 0.0})._problem(data).validate() == []


def test_a_gap_names_the_household_and_the_row(tmp_path):
    homes(4, 5).drop(index=[7, 11]).to_csv(tmp_path / "homes.csv", index=False)
    message = r"Household '?1'? goes from 2002 to 2004 in 'year', in (line|row) \d+ of .*homes.csv.*1 more"
    with pytest.raises(bc.DataError, match=message):
        recursive().mle(Holdings(tmp_path / "homes.csv", **ROLES))


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda data: data.filter("year != 2003"), {}, "goes from 2002 to 2004"),
        (lambda data: Holdings(homes(9, 1), id="home"), {}, "needs a panel"),
        (lambda data: data.filter("year == 2001"), {}, "No household has the 2 periods"),
        (lambda data: data, {"reserve": 4}, "lower reserve="),
        (lambda data: Holdings(data.households, **ROLES), {}, "these data have none"),
        (lambda data: data, {"counts": [1, 2]}, "fewer vehicles than the lowest"),
        (lambda data: data, {"counts": [0, 1, 2, 3]}, r"No household holds 3\+"),
        (lambda data: data.filter("year < 2003"), {"covariance": "period"}, "two periods after the first"),
        (lambda data: data, {"covariance": "period", "fixed": {"variation": 0}}, "Use covariance='shared'"),
        (lambda data: data.assign(vehicles_shed="1"), {}, "Rename theirs"),
        (lambda data: panel(data.households, truth=TRUTH | {"switching.vehicles_changed": 50.0}), {}, "ever changes"),
    ],
)
def test_bad_panels_are_refused(data, change, arguments, message):
    with pytest.raises(bc.errors.BayesChoiceError, match=message):
        recursive(**arguments).mle(change(data))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": -1}, "horizon cannot be -1"),
        ({"horizon": np.inf}, "horizon cannot be inf"),
        ({"horizon": 1000}, "the limit is 100"),
        ({"discount": 1.1}, "discount cannot be 1.1"),
        ({"discount": "estimate", "horizon": 0}, "discount matters only"),
        ({"covariance": "yearly"}, "covariance cannot be 'yearly'"),
        ({"expected_maximum": "clark"}, "expected_maximum cannot be 'clark'"),
        ({"counts": range(6)}, "expected_maximum='simulation'"),
        ({"switching": 2.5}, "2.5"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(bc.errors.BayesChoiceError, match=message):
        recursive(**arguments)
