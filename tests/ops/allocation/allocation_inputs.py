"""Inputs for the allocation kernels."""

import numpy as np

from bayeschoice.ops.maths.predictors import Predictors
from bayeschoice.ops.maths.shifts import shift_arrays


def constant_predictors(values, cases):
    """Give each predictor a coefficient of its own, the same in every case."""
    design = np.broadcast_to(np.eye(len(values)), (cases, len(values), len(values)))
    return {
        "coefficients": np.asarray(values, dtype=float),
        **Predictors.pack([(0, design)])._asdict(),
        **shift_arrays(cases),
    }


def random_predictors(rng, count, cases, size=1.0):
    design = rng.normal(size=(cases, count, 6)) * (rng.random((count, 6)) < 0.5)
    shifts = shift_arrays(cases, np.cos(np.arange(2.0 * cases)).reshape(2, cases), [count - 2, 0])
    return {"coefficients": size * rng.normal(size=6) / 2, **Predictors.pack([(0, design)])._asdict(), **shifts}


def random_amounts(rng, goods, cases):
    """Amounts (goods, cases). The first case uses nothing and the second everything."""
    amounts = rng.exponential(size=(goods, cases)) * (rng.random((goods, cases)) < 0.3)
    amounts[:, 0], amounts[:, 1] = 0, 1 + rng.random(goods)
    return amounts
