"""Every parameter's bounds and prior in one op, driven by a table, so that it is the same code in every model."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit, log_expit

from bayeschoice.arrays import Array, Tensor
from bayeschoice.ops.runtime.kernel import Kernel, Results
from bayeschoice.ops.runtime.signature import Index, Real

IDENTITY, EXP, SOFTPLUS, LOGISTIC = range(4)  # the links
FLAT, NORMAL, NORMAL_UNBOUNDED, BETA = range(4)  # the laws: the last two are densities of the unbounded value itself


class Priors(Kernel):
    """``values = origin + width * link(unbounded)``, and the log density of ``unbounded``, less a constant.

    ``shapes`` holds each law's mean and sd, or its two exponents.
    """

    source = "priors.cpp"
    releases_lock = False
    inputs = {
        "unbounded": Real("size", wrt=True),
        "link": Index("size", below=4),
        "origin": Real("size"),
        "width": Real("size"),
        "law": Index("size", below=4),
        "shapes": Real("size", 2),
    }
    outputs = {"values": Real("size"), "log_density": Real(), "slopes": Real("size"), "d_log_density": Real("size")}

    def reference(
        self, unbounded: Array, link: Array, origin: Array, width: Array, law: Array, shapes: Array
    ) -> Results:
        """Work out every link and law in NumPy, and pick each parameter's."""
        u, (first, second) = unbounded, shapes.T
        log_up, log_down, up, down = log_expit(u), log_expit(-u), expit(u), expit(-u)
        values = origin + width * np.choose(link, [u, np.exp(u), -log_down, up])
        slopes = width * np.choose(link, [1, np.exp(u), up, up * down])
        log_slope = np.choose(link, [0, u, log_up, log_up + log_down])
        d_log_slope = np.choose(link, [0, 1, down, down - up])
        score, raw = (values - first) / second, (u - first) / second
        logs = [log_slope, log_slope - score**2 / 2, -(raw**2) / 2, first * log_up + second * log_down]
        pulls = [d_log_slope, d_log_slope - score / second * slopes, -raw / second, first * down - second * up]
        found = {"log_density": np.choose(law, logs).sum(), "d_log_density": np.choose(law, pulls)}
        return {"values": values, "slopes": slopes, **found}

    def gradient(self, node: Mapping[str, Tensor], cotangents: Mapping[str, Tensor]) -> Mapping[str, Tensor]:
        """Scale the derivatives that came with the values."""
        derivatives = {"values": node["slopes"], "log_density": node["d_log_density"]}
        if not set(cotangents) <= set(derivatives):
            return {}
        first, *rest = (bar * derivatives[name] for name, bar in cotangents.items())
        return {"unbounded": sum(rest, first)}
