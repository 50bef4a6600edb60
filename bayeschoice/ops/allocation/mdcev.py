"""The likelihood of the multiple discrete-continuous extreme value model, with the budget given."""

import numpy as np
from scipy.special import expit, gammaln, log_expit, log_softmax

from bayeschoice.arrays import Array
from bayeschoice.ops.maths.predictors import Predictors, predictor_inputs
from bayeschoice.ops.maths.shifts import Shifts, shift_inputs
from bayeschoice.ops.runtime.kernel import LikelihoodKernel, Results
from bayeschoice.ops.runtime.signature import Index, Real

GAMMA, ALPHA, POWER = range(3)


class MDCEVLikelihood(LikelihoodKernel):
    """The density of the quantities. The predictors are each good's baseline, then each good's satiation.

    With the profile ``GAMMA`` the satiation is ``log(gamma)`` and alpha is ``inside_alpha``. With ``ALPHA`` it is
    ``logit(alpha)`` and gamma is 1; ``POWER`` also multiplies the good's utility by alpha. Where ``outside`` is 1,
    the first good has no gamma and has ``outside_alpha``. A case that uses nothing adds nothing.
    """

    source = "mdcev.cpp"
    inputs = {
        "quantities": Real("goods", "cases"),
        "log_prices": Real("goods", "cases"),
        "weights": Real("cases"),
        "profile": Index(below=3),
        "outside": Index(below=2),
        "scale": Real(wrt=True),
        "outside_alpha": Real(wrt=True),
        "inside_alpha": Real(wrt=True),
        **predictor_inputs("2 * goods"),
        **shift_inputs("2 * goods"),
    }

    def reference(
        self,
        quantities: Array,
        log_prices: Array,
        weights: Array,
        profile: Array,
        outside: Array,
        scale: Array,
        outside_alpha: Array,
        inside_alpha: Array,
        coefficients: Array,
        offsets: Array,
        shifted_predictor: Array,
        **packed: Array,
    ) -> Results:
        """Compute the likelihood and its gradient in NumPy."""
        goods, cases = quantities.shape
        if not goods:
            raise ValueError("quantities has the wrong shape")
        predictors, shifts = Predictors(**packed), Shifts(offsets, shifted_predictor)
        values = shifts.added_to(predictors.values(coefficients, 2 * goods))
        baseline, satiation = np.split(values, 2)
        inside = (np.arange(goods) >= outside)[:, None]
        by_gamma, by_alpha, by_power = inside & (profile == GAMMA), inside & (profile != GAMMA), profile == POWER
        uses = quantities > 0
        used = uses.sum(axis=0)

        log_gamma = by_gamma * satiation
        log_curvature = np.where(
            by_alpha, log_expit(-satiation), np.log1p(-np.where(inside, inside_alpha, outside_alpha))
        )
        curvature, relative = np.exp(log_curvature), quantities * np.exp(-log_gamma)
        fullness = np.where(uses, np.where(inside, np.log1p(relative), np.log(quantities)), 0)
        utility = baseline - log_prices - curvature * fullness + (inside & by_power) * log_expit(satiation)
        log_odds = log_softmax(utility / scale, axis=0)
        log_c = log_curvature - log_gamma - fullness
        room = np.where(uses, np.exp(log_prices - log_c), 0)
        all_room = np.where(used, room.sum(axis=0), 1)
        first_price = log_prices[uses.argmax(axis=0), np.arange(cases)]
        rest = np.log(all_room) - first_price - (used - 1) * np.log(scale) + gammaln(used)
        pointwise = np.where(used, (uses * (log_c + log_odds)).sum(axis=0) + rest, 0)

        d_utility = weights * (uses - used * np.exp(log_odds)) / scale
        d_log_c = weights * (uses - room / all_room)
        d_log_curvature = d_log_c - d_utility * curvature * fullness
        d_log_gamma = (d_utility * curvature * relative - d_log_c) / (1 + relative)
        d_logit = by_power * d_utility * curvature - d_log_curvature * expit(satiation)
        slopes = np.vstack([d_utility, by_gamma * d_log_gamma + by_alpha * d_logit])
        return {
            "total": weights @ pointwise,
            "pointwise": pointwise,
            "d_scale": -weights @ np.maximum(used - 1, 0) / scale - (d_utility * log_odds).sum(),
            "d_outside_alpha": -(~inside * d_log_curvature).sum() / (1 - outside_alpha),
            "d_inside_alpha": -(by_gamma * d_log_curvature).sum() / (1 - inside_alpha),
            "d_coefficients": predictors.adjoint(slopes, len(coefficients)),
            "d_offsets": shifts.adjoint(slopes),
        }
