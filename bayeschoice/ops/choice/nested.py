"""The nested logit's likelihood."""

import numpy as np

from bayeschoice.arrays import Array
from bayeschoice.ops.runtime.kernel import LikelihoodKernel, Results
from bayeschoice.ops.runtime.signature import Index, Offsets, Real


def nested_logs(utilities: Array, dissimilarities: Array, nest: Array, case: Array) -> tuple[Array, Array, Array]:
    """Give each row's log probability within its nest, each case's log probability of each nest, and its log-sum."""
    scaled = utilities / dissimilarities[nest]
    inclusive = np.full((case[-1] + 1, len(dissimilarities)), -np.inf)
    np.logaddexp.at(inclusive, (case, nest), scaled)
    log_sums = np.logaddexp.reduce(dissimilarities * inclusive, axis=1)
    return scaled - inclusive[case, nest], dissimilarities * inclusive - log_sums[:, None], log_sums


class NestedLogit(LikelihoodKernel):
    """Every row is in one nest. Alternatives that stand alone share a nest whose dissimilarity is 1."""

    source = "nested.cpp"
    inputs = {
        "utilities": Real("rows", wrt=True),
        "dissimilarities": Real("nests", wrt=True),
        "nest": Index("rows", below="nests"),
        "starts": Offsets("cases + 1", upto="rows"),
        "chosen": Index("cases", below="rows"),
        "weights": Real("cases"),
    }

    def reference(
        self, utilities: Array, dissimilarities: Array, nest: Array, starts: Array, chosen: Array, weights: Array
    ) -> Results:
        """Compute the likelihood in NumPy."""
        case = np.repeat(np.arange(len(chosen)), np.diff(starts))
        within, between, _ = nested_logs(utilities, dissimilarities, nest, case)
        pointwise = within[chosen] + between[case[chosen], nest[chosen]]
        own, is_chosen = nest == nest[chosen][case], np.arange(len(case)) == chosen[case]
        inner = (is_chosen - own * np.exp(within)) / dissimilarities[nest]
        outer = (own - np.exp(between[case, nest])) * np.exp(within)
        d_utilities = weights[case] * (inner + outer)
        d_dissimilarities = np.bincount(nest, -d_utilities * within, len(dissimilarities))
        slopes = {"d_utilities": d_utilities, "d_dissimilarities": d_dissimilarities}
        return {"total": weights @ pointwise, "pointwise": pointwise, **slopes}
