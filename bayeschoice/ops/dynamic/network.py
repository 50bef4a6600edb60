"""Decision networks: the one form in which every dynamic logit reaches the kernels.

At each *node* an agent takes one of its *actions*, by a logit. An action's utility is the sum of a few *slots* of a
vector of utilities. Its *links* lead, each with a chance, to the next node. If the action *ends the period*, that node
is discounted; if not, the decision goes on, so a choice among many options can be split into stages that states
share. A finite horizon is a network with one layer for each period. The kernels are fastest when most links point to
earlier nodes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from bayeschoice.arrays import Array
from bayeschoice.ops.runtime.kernel import Kernel, Results
from bayeschoice.ops.runtime.signature import Index, Integer, Offsets, Real

MOST_STAGES = 64  # of the decision in one period
NETWORK_INPUTS = {
    "ends_period": Integer("actions"),
    "chance": Real("links"),
    "action_starts": Offsets("nodes + 1", upto="actions"),
    "link_starts": Offsets("actions + 1", upto="links"),
    "target": Index("links", below="nodes"),
}


def lanes_for(types: int) -> int:
    """Give a kernel's width. Types lie side by side, and empty lanes would only fill the cache."""
    return 2 if types <= 2 else 8


def _owners(starts: Array) -> Array:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def _starts(owners: Array, count: int) -> Array:
    return np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=count))])


def _scramble(bits: Array) -> Array:
    """Hash 64-bit integers, by multiplying and folding."""
    for _ in range(3):
        bits = (bits + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        bits ^= bits >> np.uint64(31)
    return bits


def _segment_sums(values: Array, starts: Array) -> Array:
    return np.diff(np.concatenate([np.zeros(1, values.dtype), np.cumsum(values)])[starts])


@dataclass(frozen=True)
class Network:
    """The shape of a decision problem, with actions sorted by node and links by action."""

    ends_period: Array
    chance: Array
    action_starts: Array
    link_starts: Array
    target: Array

    @classmethod
    def from_lists(
        cls, nodes: int, node: Array, ends_period: Array, action: Array, target: Array, chance: Array
    ) -> "Network":
        """Build from each action's node, which never falls, and each link's action, in any order."""
        order = np.argsort(action, kind="stable")
        return cls(
            ends_period.astype(int), chance[order], _starts(node, nodes), _starts(action, len(node)), target[order]
        )

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self.action_starts) - 1

    @property
    def node_of(self) -> Array:
        """Each action's node."""
        return _owners(self.action_starts)

    def arrays(self) -> dict[str, Array]:
        """Give the inputs that describe the network to a kernel."""
        return {name: getattr(self, name) for name in NETWORK_INPUTS}

    def moves(self, discount: float = 1.0) -> sparse.csr_array:
        """Give the discounted chance that each action leads to each node, as a sparse matrix."""
        factor = np.where(self.ends_period, discount, 1.0)[_owners(self.link_starts)]
        shape = (len(self.ends_period), self.nodes)
        return sparse.csr_array((self.chance * factor, self.target, self.link_starts), shape=shape, copy=True)

    def policy(self, probability: Array) -> sparse.csr_array:
        """Lay the actions' probabilities out as a sparse matrix with one row for each node."""
        actions = len(probability)
        return sparse.csr_array((probability, np.arange(actions), self.action_starts), shape=(self.nodes, actions))

    def resolvent(self, probability: Array, discount: float) -> SuperLU:
        """Factorise the identity less the discounted transitions between nodes."""
        matrix = sparse.eye_array(self.nodes) - self.policy(probability) @ self.moves(discount)
        # The rows are diagonally dominant, so pivoting would only spoil the network's own good order.
        return splu(matrix.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0)

    def step_back(self, utility: Array, discount: float, later: Array) -> tuple[Array, Array]:
        """Give the values and probabilities one period before the values ``later``. Each array has a row a type."""
        within, node_of = self.moves(0.0), self.node_of
        known, value = utility + later @ (self.moves(discount) - within).T, later
        for _ in range(MOST_STAGES):
            worth = known + value @ within.T
            before, value = value, np.logaddexp.reduceat(worth, self.action_starts[:-1], axis=1)
            if np.array_equal(before, value):
                break
        return value, np.exp(worth - value[:, node_of])

    def one_period(self, probability: Array, amounts: Array) -> Array:
        """Give the amounts (actions, outcomes) that an agent at each node can expect to add up within the period."""
        policy = self.policy(probability)
        onward, total = policy @ self.moves(0.0), policy @ amounts
        step = total
        for _ in range(MOST_STAGES):
            step = onward @ step
            if not step.any():
                break
            total = total + step
        return total

    def merged(self, labels: Array) -> tuple["Network", Array, Array]:
        """Merge the nodes that no sequence of actions can tell apart, which leaves every value as it was.

        ``labels`` (actions, columns) holds whatever must be kept distinct, such as the slots. Gives the smaller
        network, the new number of each old node, and the old number of each new action. An action keeps its position
        within its node.
        """
        node_of = self.node_of
        own = (np.arange(len(node_of)) - self.action_starts[node_of]).astype(np.uint64)
        for column in (self.ends_period, *labels.T):
            own = _scramble(_scramble(own) + column.astype(np.uint64))
        weight = _scramble(self.chance.astype(float).view(np.uint64))
        group, groups = np.zeros(self.nodes, int), 0
        while groups != (groups := group.max() + 1):
            mark = _scramble(group.astype(np.uint64))
            leads = _segment_sums(_scramble(weight + mark[self.target]), self.link_starts)
            signature = mark + _segment_sums(_scramble(own + leads), self.action_starts)
            _, first, group = np.unique(signature, return_index=True, return_inverse=True)

        renumbered = np.argsort(np.argsort(first))[group]
        kept = np.isin(node_of, first)
        link_action = _owners(self.link_starts)
        links = kept[link_action]
        smaller = Network.from_lists(
            len(first),
            renumbered[node_of[kept]],
            self.ends_period[kept],
            (np.cumsum(kept) - 1)[link_action[links]],
            renumbered[self.target[links]],
            self.chance[links],
        )
        return smaller, renumbered, np.flatnonzero(kept)


class NetworkBuilder:
    """Gathers a network's actions in any order."""

    def __init__(self) -> None:
        self._actions: list[tuple[Array, Array]] = []
        self._links: list[tuple[Array, Array, Array]] = []
        self._count = 0

    def add(self, node: Array, target: Array, ends_period: Array | bool = False, chance: Array | float = 1.0) -> Array:
        """Add an action at each node, and give their numbers. ``target`` may have a last axis of several links."""
        action = self._count + np.arange(node.size).reshape(node.shape)
        self._count += node.size
        self._actions.append((node.ravel(), np.broadcast_to(ends_period, node.shape).ravel()))
        source, to, weight = np.broadcast_arrays(
            action[..., None] if target.ndim > node.ndim else action, target, chance
        )
        self._links.append((source[weight > 0], to[weight > 0], weight[weight > 0]))
        return action

    def finish(self) -> tuple[Network, Array]:
        """Give the network, and the place in it of each action's number. The number -1 stays -1."""
        node, ends_period = map(np.concatenate, zip(*self._actions, strict=True))
        action, target, chance = map(np.concatenate, zip(*self._links, strict=True))
        order = np.argsort(node, kind="stable")
        place = np.append(np.argsort(order), -1)
        return Network.from_lists(node.max() + 1, node[order], ends_period[order], place[action], target, chance), place


class NetworkFlows(Kernel):
    """Follows a population through a network, period by period, and adds up what it does.

    ``start`` is the mass at each node. Taking an action adds row ``tally[action]`` of ``amounts`` to the period's
    totals. Before a period that is marked in ``settled``, the population moves on to its steady state; where that
    is not found, the results are NaN.
    """

    source = "network_flows.cpp"
    inputs = {
        **NETWORK_INPUTS,
        "probability": Real("types", "actions"),
        "start": Real("types", "nodes"),
        "amounts": Real("types", "tallies", "outcomes"),
        "tally": Index("actions", below="tallies"),
        "settled": Integer("periods"),
    }
    outputs = {"totals": Real("types", "periods", "outcomes"), "end": Real("types", "nodes")}

    def reference(
        self, probability: Array, start: Array, amounts: Array, tally: Array, settled: Array, **shape: Array
    ) -> Results:
        """Follow the population with sparse matrices."""
        network = Network(**shape)
        within = network.moves(0.0).T
        across = network.moves().T - within
        node_of, leak = network.node_of, 1e-6
        totals = np.full((len(start), len(settled), amounts.shape[2]), np.nan)
        end = np.full(start.shape, np.nan)
        for kind, (share, mass) in enumerate(zip(probability, start, strict=True)):
            for period, settles in enumerate(settled):
                if settles and np.isfinite(share).all():
                    resolvent = network.resolvent(share, 1 - leak)
                    for _ in range(31):
                        before, mass = mass, across @ (leak * resolvent.solve(mass, "T")[node_of] * share)
                        if np.abs(mass - before).sum() <= 1e-9 * np.abs(before).sum():
                            break
                    else:
                        break
                flow = np.zeros(len(share))
                for _ in range(MOST_STAGES):
                    step = mass[node_of] * share
                    flow, mass = flow + step, within @ step
                    if not np.any(np.abs(mass) > 0):
                        break
                else:
                    raise ValueError("a period never ends")
                totals[kind, period] = np.bincount(tally, flow, amounts.shape[1]) @ amounts[kind]
                mass = across @ flow
            else:
                end[kind] = mass
        return {"totals": totals, "end": end}
