import numpy as np
import pytest
from scipy import special, stats

from bayeschoice.errors import ModelError
from bayeschoice.families.copula.copulas import COPULAS, Copula
from bayeschoice.ops.copula.likelihood import CopulaConditional

every_copula = pytest.mark.parametrize("copula", list(COPULAS.values())[1:], ids=list(COPULAS)[1:])


def a_tau(copula, share):
    lowest, highest = copula.tau_range
    return share * (lowest or highest)


def log_h(copula, tau, index, z, turns=None):
    shape = {"family": copula.family, "turns": copula.turns if turns is None else turns, "tau": tau}
    return CopulaConditional().evaluate(**shape, probit=False, index=index, residual=z)["log_h"]


@every_copula
def test_simulated_pairs_have_the_tau_that_was_asked_for(copula):
    u, w = stats.qmc.Sobol(2, seed=0).random(4096).T
    z = copula.residuals(a_tau(copula, 0.6), u, w)
    assert stats.kendalltau(u, z).statistic == pytest.approx(a_tau(copula, 0.6), abs=0.003)
    assert stats.kstest(z, "norm").statistic < 0.01


@every_copula
@pytest.mark.parametrize("share", [1e-6, 0.5, 0.95])
def test_the_simulator_inverts_the_conditional_distribution(copula, share):
    u, w = (grid.ravel() for grid in np.meshgrid([1e-9, 0.01, 0.4, 0.999], [1e-6, 0.3, 0.8, 1 - 1e-6]))
    z = copula.residuals(a_tau(copula, share), u, w)
    logit_v = special.log_ndtr(z) - special.log_ndtr(-z)
    swapped = log_h(copula, a_tau(copula, share), logit_v, special.ndtri(u), turns=-copula.turns % 4)
    np.testing.assert_allclose(np.exp(swapped.diagonal()), w, atol=1e-7)


@pytest.mark.parametrize("tau", [-0.9, -0.3, 0.6])
def test_gaussian_selection_is_heckmans_closed_form(tau):
    gaussian, index, sd = COPULAS["gaussian"], np.linspace(-12, 6, 57), 1.3
    rho = np.sin(np.pi / 2 * tau)
    mills = np.exp(stats.norm.logpdf(index) - special.log_ndtr(index))
    found = gaussian.selection(tau, sd, index, probit=True, in_logs=False)
    np.testing.assert_allclose(found, -rho * sd * mills, atol=2e-6)
    found = gaussian.selection(tau, sd, index, probit=True, in_logs=True)
    np.testing.assert_allclose(found, special.log_ndtr(index - rho * sd) - special.log_ndtr(index), atol=2e-6)


@every_copula
@pytest.mark.parametrize("share", [0.2, 0.9])
def test_selection_agrees_with_a_fine_rule(copula, share):
    tau, index, z = a_tau(copula, share), np.array([-27.6, -6.1, -1.3, 0.2, 3.3]), np.linspace(-14, 14, 14_001)
    density = np.exp(log_h(copula, tau, index, z) - special.log_expit(index)[:, None]) * stats.norm.pdf(z)
    expected = np.log(np.trapezoid(density * np.exp(0.9 * z), z)) - 0.9**2 / 2
    np.testing.assert_allclose(copula.selection(tau, 0.9, index, probit=False, in_logs=True), expected, atol=2e-6)
    alone = copula.selection(tau, 0.9, index[3:4], probit=False, in_logs=True)
    np.testing.assert_allclose(alone, expected[3], atol=2e-6)


@every_copula
def test_a_certain_choice_selects_nobody_and_an_impossible_one_stays_finite(copula):
    found = copula.selection(a_tau(copula, 0.3), 0.8, np.array([np.inf, -np.inf]), probit=False, in_logs=True)
    assert found[0] == pytest.approx(0, abs=1e-9)
    assert np.isfinite(found[1])


def test_an_unknown_name_gets_the_nearest():
    assert Copula.named("Clayton270") == COPULAS["clayton270"]
    with pytest.raises(ModelError, match=r"'gausian'\. Did you mean 'gaussian'"):
        Copula.named("gausian")
