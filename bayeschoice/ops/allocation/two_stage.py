"""The likelihood of two-stage budgeting: a censored total, and its shares among the goods."""

import numpy as np
from scipy.special import expit, exprel, gammaln, log_expit, logsumexp, softmax

from bayeschoice.arrays import Array
from bayeschoice.ops.maths.predictors import Predictors, predictor_inputs
from bayeschoice.ops.maths.shifts import Shifts, shift_inputs
from bayeschoice.ops.runtime.kernel import LikelihoodKernel, Results
from bayeschoice.ops.runtime.signature import Real

MOST_GOODS = 500


class TwoStageLikelihood(LikelihoodKernel):
    """The predictors are each good's baseline ``v``, then each good's ``log g``, then the budget's ``s·theta``.

    The first stage explains ``total ** power``, and ``spread`` is its scale ``G``. The density is that of the total
    itself. A case that uses nothing has a total of 0 and shares of 0.
    """

    source = "two_stage.cpp"
    inputs = {
        "shares": Real("goods", "cases"),
        "totals": Real("cases"),
        "weights": Real("cases"),
        "kappa": Real(wrt=True),
        "spread": Real(wrt=True),
        "power": Real(wrt=True),
        **predictor_inputs("2 * goods + 1"),
        **shift_inputs("2 * goods + 1"),
    }

    def reference(
        self,
        shares: Array,
        totals: Array,
        weights: Array,
        kappa: Array,
        spread: Array,
        power: Array,
        coefficients: Array,
        offsets: Array,
        shifted_predictor: Array,
        **packed: Array,
    ) -> Results:
        """Compute the likelihood and its gradient in NumPy."""
        goods = len(shares)
        if not 1 <= goods <= MOST_GOODS:
            raise ValueError("shares has the wrong shape")
        predictors, shifts = Predictors(**packed), Shifts(offsets, shifted_predictor)
        values = shifts.added_to(predictors.values(coefficients, 2 * goods + 1))
        baseline, log_g, (budget,) = np.split(values, [goods, 2 * goods])

        positive, amounts = totals > 0, totals**power
        log_totals, u = np.log(np.where(positive, totals, 1.0)), (budget - amounts) / spread
        log_slope = np.log(power / spread) + (power - 1) * log_totals
        z = log_g + baseline / kappa + u
        pointwise = log_expit(-z).sum(axis=0) + positive * (logsumexp(log_expit(z), axis=0) + log_slope)
        d_z = positive * softmax(log_expit(z), axis=0) * expit(-z) - expit(z)
        d_u = d_z.sum(axis=0)
        d_baseline, d_log_g, d_kappa = d_z / kappa, d_z.copy(), -(d_z * baseline).sum(axis=0) / kappa**2

        some = (shares > 0).any(axis=0)
        second = _second_stage(shares[:, some], baseline[:, some], log_g[:, some], kappa)
        for whole, part in zip((pointwise, d_baseline, d_log_g, d_kappa), second, strict=True):
            whole[..., some] += part
        slopes = np.vstack([d_baseline, d_log_g, d_u / spread]) * weights
        return {
            "total": weights @ pointwise,
            "pointwise": pointwise,
            "d_kappa": weights @ d_kappa,
            "d_spread": -weights @ (d_u * u + positive) / spread,
            "d_power": weights @ (positive / power + log_totals * (1 - d_u * amounts / spread)),
            "d_coefficients": predictors.adjoint(slopes, len(coefficients)),
            "d_offsets": shifts.adjoint(slopes),
        }


def _second_stage(shares: Array, baseline: Array, log_g: Array, kappa: Array) -> tuple[Array, Array, Array, Array]:
    """Give the log density of the shares, and its slopes in the baseline, ``log g`` and kappa."""
    uses, g = shares > 0, np.exp(log_g)
    used, width = uses.sum(axis=0), (uses * (shares + g)).sum(axis=0)
    satiation = np.log1p(shares / g)
    log_rate = (satiation - baseline) / kappa
    log_rate -= logsumexp(np.where(uses, log_rate, -np.inf), axis=0)
    log_integral, d_unused = _unused_integral(log_rate, uses)
    value = (uses * (log_rate - log_g - satiation)).sum(axis=0) + np.log(width) - (used - 1) * np.log(kappa)
    slope = np.where(uses, 1 - (used + d_unused.sum(axis=0)) * np.exp(log_rate), d_unused) / kappa
    d_log_g = uses * (shares / (shares + g) * (1 - slope) - 1 + g / width)
    return value + log_integral, -slope, d_log_g, -(used - 1) / kappa - (slope * log_rate).sum(axis=0)


def _unused_integral(log_rate: Array, uses: Array) -> tuple[Array, Array]:
    """Give ``log((M - 1)! Q)`` and its slope in each unused good's log rate, by the trapezoid rule in ``log T``."""
    goods, used = len(uses), uses.sum(axis=0)
    step = 2 * np.pi / (12 + 7 * np.sqrt(goods))
    log_total, slopes = np.full(used.shape, -np.inf), np.zeros(uses.shape)
    for s in np.arange(np.log(goods + 7 * np.sqrt(goods) + 25), -36, -step):
        log_x = np.minimum(log_rate + s, 100)  # a factor is 1 to the last digit long before this
        x = np.exp(log_x)
        log_height = used * s - np.exp(s) + np.where(uses, 0, log_x + np.log(exprel(-x))).sum(axis=0)
        log_total = np.logaddexp(log_total, log_height)
        part = np.exp(log_height - log_total)
        slopes += part * (~uses / exprel(x) - slopes)
        if np.all(part < 1e-15):
            break
    return np.where(uses.all(axis=0), gammaln(used), log_total + np.log(step)), slopes


def expected_total(log_odds: Array, power: float = 1.0) -> Array:
    """Give ``E[total] / G ** (1 / power)`` from each good's ``log(h) + s·theta / G`` (goods, cases)."""
    top = log_odds.max(axis=0)
    parts = np.exp(log_odds - top)
    length = np.logaddexp(0, top + np.log(parts.sum(axis=0)))
    parts /= parts.sum(axis=0)
    return _mean(parts, length) if power == 1 else _moment(parts, length, 1 / power)


def _mean(parts: Array, length: Array) -> Array:
    """Integrate ``1 - F``, given each good's part of ``sum(h x)`` at a total of 0, and ``log(1 + sum(h x))`` there.

    In ``w = log(1 + sum(h x))`` the integrand lies between 1 and 1.3 and soon settles at 1, so a short Gauss-Legendre
    rule on its excess is good to seven digits.
    """
    span = np.minimum(length, 18)
    odds = np.expm1(np.outer((_NODES + 1) / 2, np.maximum(span, 1e-100)))  # (nodes, cases)
    product_less_one = np.zeros(odds.shape)
    for part in parts:
        product_less_one += (1 + product_less_one) * part * odds
        np.minimum(product_less_one, 1e100, out=product_less_one)  # 1 - F is 1 by then
    integrand = (1 + 1 / odds) / (1 + 1 / product_less_one)
    return length + span / 2 * (_WEIGHTS @ (integrand - 1))


def _moment(parts: Array, length: Array, order: float) -> Array:
    """Give the mean of the censored first stage to the power ``order``, from the same arguments as `_mean`.

    With one good the stage is logistic, and its positive values are ``softplus(length - z)`` for a standard logistic
    ``z``. More goods multiply that density by a smooth ratio. The tanh-sinh rule in ``z`` copes with the root at 0.
    """
    some, none = -np.expm1(-length), np.exp(-length)
    moment = np.zeros(length.shape)
    for z, weight in zip(_LOGISTIC_NODES, _LOGISTIC_WEIGHTS, strict=True):
        odds = some / (none + np.exp(-z))
        factors = 1 / (1 + parts * odds)
        ratio = factors.prod(axis=0) * (parts * factors).sum(axis=0) * (1 + odds) ** 2
        moment += weight * ratio * np.logaddexp(0, length - z) ** order
    return some * moment


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_STEPS = np.arange(-26, 20) / 8
_LOGISTIC_NODES = np.pi * np.sinh(_STEPS)
_LOGISTIC_WEIGHTS = np.pi * np.cosh(_STEPS) / 8 * expit(_LOGISTIC_NODES) * expit(-_LOGISTIC_NODES)
