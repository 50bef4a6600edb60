"""A gradient of optimal stopping on the simulated Maryland survey, against the same lattice in plain PyTensor."""

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayeschoice.datasets.maryland_waiting import maryland_stopping
from bayeschoice.ops.stopping import KEEP
from benchmarks.harness import Row, microseconds, our_gradient, plain_gradient


def ein(x):
    """PyTensor has no exponential integral, so this is its series below 4 and its continued fraction above."""
    near, far = pt.minimum(x, 4.0), pt.maximum(x, 4.0)
    series, fraction = 0.0, 0.0
    for k in range(22, 0, -1):
        series = near * (1 / k - series) / k
    for k in range(10, 0, -1):
        fraction = k * k / (far + 2 * k + 1 - fraction)
    return pt.switch(x < 4.0, series, pt.log(far) + np.euler_gamma + pt.exp(-far) / (far + 1 - fraction))


def plain_loglik(arrays):
    """Write the recursion with the kernel's own shared nodes and packed designs."""
    (steps, dims, _), offers = arrays["expected"].shape, len(arrays["offer_mask"])

    def loglik(coefficients):
        def values(name, slots):
            columns = coefficients[arrays[f"{name}_terms"]][:, None] * arrays[f"{name}_columns"]
            return [
                columns[own].sum(axis=0) if len(own := np.flatnonzero(arrays[f"{name}_slots"] == slot)) else None
                for slot in range(slots)
            ]

        def payoff(slots, rows, market):
            slopes = [slope[rows] * state for slope, state in zip(slots[1:], market, strict=True) if slope is not None]
            return sum(slopes, slots[0][rows][None])

        offer_values, keep_values, future = values("offer", offers * (dims + 1)), values("keep", dims + 1), 0.0
        for step in reversed(range(steps)):
            market = arrays["expected"][step][:, None] + arrays["shifts"][step, :, : arrays["widths"][step], None]
            utilities = [
                payoff(offer_values[first : first + dims + 1], arrays["occasion"][step], market)
                for first in range(0, len(offer_values), dims + 1)
            ]
            waiting = payoff(keep_values, arrays["keep"][step], market) + arrays["discount"] * future
            rate = sum(pt.exp(utility - waiting) for utility in utilities)
            if step:
                weights = arrays["transition"][step - 1, : arrays["widths"][step - 1], : arrays["widths"][step]]
                future = pt.dot(weights, waiting + with_slope(rate))
        picked = sum(utility * (arrays["chosen"] == offer) for offer, utility in enumerate(utilities))
        bought = pt.log1mexp(-rate) + picked - waiting - pt.log(rate)
        return pt.switch(arrays["chosen"] == KEEP, -rate, bought).sum()

    return loglik


def with_slope(rate):
    """Give Ein with its known derivative, as a careful user would, so that the series is not differentiated."""
    held = disconnected_grad(rate)
    return ein(held) + (rate - held) * -pt.expm1(-held) / held


def measure() -> list[Row]:
    simulated, rows = maryland_stopping(), []
    for horizon in range(1, 6):
        model = simulated.model.replace(horizon=horizon, beyond="carry")  # so that every horizon has the same cases
        problem = model._problem(simulated.data)
        ours = our_gradient(model, simulated.data, simulated.truth)
        theirs = None
        if horizon == simulated.model.horizon:
            arrays = {**problem._arrays, "discount": model.discount}
            plain = plain_gradient(plain_loglik(arrays), problem.space.vector(simulated.truth))
            np.testing.assert_allclose(np.hstack(plain()), np.hstack(ours()), rtol=1e-6)
            theirs = microseconds(plain)
        what = f"Optimal stopping, gradient at horizon {horizon} ({len(problem.terms()):,} cases)"
        rows.append(Row(what, "µs", microseconds(ours), theirs, None if theirs is None else 5))
    return rows
