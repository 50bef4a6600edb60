"""The logit Bellman equation on a decision network, and the likelihood of the actions seen in it.

``value[node] = logsumexp over its actions of (utility + discount * expected value of the next node)``, for each type
of agent. Where that has not converged, every result for the type is NaN.
"""

import numpy as np

from bayeschoice.arrays import Array
from bayeschoice.ops.dynamic.network import NETWORK_INPUTS, Network
from bayeschoice.ops.runtime.kernel import Kernel, LikelihoodKernel, Results
from bayeschoice.ops.runtime.signature import Index, Offsets, Real


def _problem_inputs(*, wrt: bool) -> dict[str, Real]:
    return {
        **NETWORK_INPUTS,
        "utility": Real("types", "slots", wrt=wrt),
        "discount": Real(wrt=wrt),
        "parts": Index("actions", "width", below="slots"),
    }


def _solve(network: Network, utility: Array, discount: float) -> tuple[Array, Array]:
    """Find one type's values and log-probabilities from its actions' utilities, by Newton's method."""
    moves, node_of, starts = network.moves(discount), network.node_of, network.action_starts[:-1]
    value = np.zeros(network.nodes)
    for step in range(101 if np.all(np.diff(network.action_starts)) else 0):
        worth = utility + moves @ value
        best = np.maximum.reduceat(worth, starts)
        gap = worth - best[node_of]  # so that the probabilities sum to 1 however large the values are
        log_total = np.log(np.add.reduceat(np.exp(gap), starts))
        updated, log_probability = best + log_total, gap - log_total[node_of]
        if not np.isfinite(updated).all():
            break
        size = np.abs(updated).max()
        if max(np.abs(updated - value).max(), 1e-16 * size) <= min(1e-12 + 1e-15 * (1 + step) * size, 1e-6):
            return updated, log_probability
        try:
            value = value + network.resolvent(np.exp(log_probability), discount).solve(updated - value)
        except RuntimeError:  # singular: the equation has no solution
            break
    return np.full(network.nodes, np.nan), np.full(len(utility), np.nan)


class BellmanSolution(Kernel):
    """Each node's value, and each action's probability at its node."""

    source = "bellman_solution.cpp"
    inputs = _problem_inputs(wrt=False)
    outputs = {"value": Real("types", "nodes"), "probability": Real("types", "actions")}

    def reference(self, utility: Array, discount: Array, parts: Array, **shape: Array) -> Results:
        """Solve with sparse factorisations."""
        solved = [_solve(Network(**shape), row[parts].sum(axis=1), float(discount)) for row in utility]
        return {"value": [value for value, _ in solved], "probability": [np.exp(logs) for _, logs in solved]}


class BellmanLikelihood(LikelihoodKernel):
    """The log-probability of the actions ``taken``, sorted by type, with its gradient by one adjoint solve."""

    source = "bellman_likelihood.cpp"
    inputs = {
        **_problem_inputs(wrt=True),
        "weights": Real("cells"),
        "taken": Index("cells", below="actions"),
        "type_starts": Offsets("types + 1", upto="cells"),
    }

    def reference(
        self,
        utility: Array,
        discount: Array,
        parts: Array,
        weights: Array,
        taken: Array,
        type_starts: Array,
        **shape: Array,
    ) -> Results:
        """Solve and differentiate with sparse factorisations."""
        network = Network(**shape)
        node_of, moves = network.node_of, network.moves(float(discount))
        pointwise, d_utility, d_discount = np.empty(len(taken)), np.full(utility.shape, np.nan), 0.0
        for kind, row in enumerate(utility):
            cells = slice(type_starts[kind], type_starts[kind + 1])
            value, log_probability = _solve(network, row[parts].sum(axis=1), float(discount))
            pointwise[cells] = log_probability[taken[cells]]
            if np.isnan(value).any():
                d_discount = np.nan
                continue
            probability = np.exp(log_probability)
            counts = np.bincount(taken[cells], weights[cells], len(parts))
            surprise = counts - np.bincount(node_of, counts)[node_of] * probability
            adjoint = network.resolvent(probability, float(discount)).solve(moves.T @ surprise, "T")
            bar = surprise + adjoint[node_of] * probability
            d_utility[kind] = np.bincount(parts.ravel(), np.repeat(bar, parts.shape[1]), len(row))
            d_discount += bar @ np.where(network.ends_period, network.moves() @ value, 0.0)
        total = weights[weights != 0] @ pointwise[weights != 0]
        return {"total": total, "pointwise": pointwise, "d_utility": d_utility, "d_discount": d_discount}
