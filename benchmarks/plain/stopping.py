"""Optimal stopping, with the kernel's own shared nodes and packed designs."""

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayeschoice.ops.stopping.likelihood import KEEP


def _ein(x):
    """PyTensor has no exponential integral, so this is its series below 4 and its continued fraction above."""
    near, far = pt.minimum(x, 4.0), pt.maximum(x, 4.0)
    series, fraction = 0.0, 0.0
    for k in range(22, 0, -1):
        series = near * (1 / k - series) / k
    for k in range(10, 0, -1):
        fraction = k * k / (far + 2 * k + 1 - fraction)
    return pt.switch(x < 4.0, series, pt.log(far) + np.euler_gamma + pt.exp(-far) / (far + 1 - fraction))


def _with_slope(rate):
    """Give Ein with its known derivative, as a careful user would, so that the series is not differentiated."""
    held = disconnected_grad(rate)
    return _ein(held) + (rate - held) * -pt.expm1(-held) / held


def optimal_stopping(problem, values):
    arrays = problem._arrays
    (steps, dims, _), offers = arrays["expected"].shape, len(arrays["offer_mask"])

    def slot_values(name, slots):
        columns = values["utility"][arrays[f"{name}_terms"]][:, None] * arrays[f"{name}_columns"]
        return [
            columns[own].sum(axis=0) if len(own := np.flatnonzero(arrays[f"{name}_slots"] == slot)) else None
            for slot in range(slots)
        ]

    def payoff(slots, rows, market):
        slopes = [slope[rows] * state for slope, state in zip(slots[1:], market, strict=True) if slope is not None]
        return sum(slopes, slots[0][rows][None])

    offer_values, keep_values, future = slot_values("offer", offers * (dims + 1)), slot_values("keep", dims + 1), 0.0
    for step in reversed(range(steps)):
        market = arrays["expected"][step][:, None] + arrays["shifts"][step, :, : arrays["widths"][step], None]
        utilities = [
            payoff(offer_values[first : first + dims + 1], arrays["occasion"][step], market)
            for first in range(0, len(offer_values), dims + 1)
        ]
        waiting = payoff(keep_values, arrays["keep"][step], market) + problem.model.discount * future
        rate = sum(pt.exp(utility - waiting) for utility in utilities)
        if step:
            weights = arrays["transition"][step - 1, : arrays["widths"][step - 1], : arrays["widths"][step]]
            future = pt.dot(weights, waiting + _with_slope(rate))
    picked = sum(utility * (arrays["chosen"] == offer) for offer, utility in enumerate(utilities))
    bought = pt.log1mexp(-rate) + picked - waiting - pt.log(rate)
    return pt.switch(arrays["chosen"] == KEEP, -rate, bought).sum()
