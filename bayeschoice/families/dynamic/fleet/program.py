"""The fleet model for some types of household: its utilities, with that of driving, and its yearly totals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from bayeschoice.arrays import Array, Operand
from bayeschoice.data.labels import Label
from bayeschoice.data.panels.register import Register
from bayeschoice.families.dynamic.fleet.space import FleetSpace
from bayeschoice.families.dynamic.program import Program, Seen, check_work
from bayeschoice.families.dynamic.register import CLASSES, Ledger
from bayeschoice.families.dynamic.terms import NUMERIC, Algebra, Operands, Worked, distinct, work_out
from bayeschoice.inference.outcomes import Outcome
from bayeschoice.inference.parameters.space import Values

ONE_ROW = pd.DataFrame(index=[0])  # for what depends on the household alone
_SHOCKS, _CHANCES = np.polynomial.hermite_e.hermegauss(24)  # of log(alpha), which is learnt after the transaction
_CHANCES /= _CHANCES.sum()
_NOTHING, _ACCESS, _FORMULAS = range(3)  # the first slots


class FleetProgram(Program):
    """The slots are: zero; access to a company car; the formulas' rows; driving one fuel; driving two."""

    class_dim, classes = "transaction", CLASSES

    def __init__(self, problem: Any, types: pd.DataFrame) -> None:
        super().__init__(problem, types)
        model, layout = problem.model, problem.layout
        self.fleets: FleetSpace = problem.fleets
        fuels = self.fleets.fuel_labels[:-1]
        cost = work_out(model.cost, "cost", pd.DataFrame({"fuel": pd.Categorical(fuels, fuels)}), types, positive=True)
        self.cost = cost.values[:, cost.entry]  # (types, fuels)
        self.price_gap = np.log(self.cost[:, None, :] / self.cost[:, :, None])  # (types, first fuel, second fuel)
        self.budget = work_out(model.budget, "budget", ONE_ROW, types, positive=True).flat
        self.access = work_out(model.access, "access", ONE_ROW, types).flat != 0
        self.split_design = problem.split.on(ONE_ROW, types).flat
        self._ledger = Ledger(fuels, len(self.fleets.fuels), 2, problem.data.settings["distance_unit"])

        staged = layout.move_path[:, 0] >= 0
        transaction = self._in_stages(problem.transaction.on(problem.moves, types), staged)
        purchase = problem.purchase.on(problem.purchases, types)
        self._formulas = [(problem.transaction.names, transaction), (problem.purchase.names, purchase)]
        first_purchase = _FORMULAS + transaction.values.shape[1]
        self._first_driving = first_purchase + purchase.values.shape[1]
        self.slots = self._first_driving + len(fuels) * (1 + len(fuels))

        mix, counted = self._counted()
        parts = np.column_stack([np.zeros_like(mix), np.where(mix >= 0, self._first_driving + mix, _NOTHING)])
        parts[layout.purchase_seen, 0] = _ACCESS
        parts[np.append(layout.move_action, layout.move_path[staged, 0]), 0] = _FORMULAS + transaction.entry
        parts[layout.purchase_action.ravel(), 0] = first_purchase + purchase.entry
        tally, first = distinct([mix, *counted.T], len(mix))
        self._mix, self._fixed_amounts = mix[first], counted[first]

        self.network, node, kept = layout.network.merged(np.column_stack([parts, tally]))
        check_work(len(self.network.target), len(types), "Put the households' columns into fewer bands.")
        self.population_network, self.parts, self.tally = self.network, parts[kept], tally[kept]
        node_of = layout.network.node_of
        place = np.arange(len(node_of)) - layout.network.action_starts[node_of]
        action = np.append(self.network.action_starts[node[node_of]] + place, -1)
        self.state_node, self.move_action, self._move_path = (
            node[layout.state_node],
            action[layout.move_action],
            action[layout.move_path],
        )
        self.purchase_action, self._purchase_seen = action[layout.purchase_action], action[layout.purchase_seen]

    def _in_stages(self, design: Worked, staged: Array) -> Worked:
        """Move the terms that read only the state to the first stage, so that states can share the later ones.

        The rows are the moves, and then the first stage of each ``staged`` move.
        """
        state, values, count = self.fleets.moves.state, design.values, design.values.shape[1]
        keep = design.entry[np.searchsorted(state, state)]
        one, other = np.divmod(np.unique(design.entry * count + keep), count)
        of_state = (values[:, one] == values[:, other]).all(axis=(0, 1))
        used, entry = np.unique(np.append(design.entry + count * staged, keep[staged] + 2 * count), return_inverse=True)
        terms = np.array([np.ones_like(of_state), ~of_state, of_state])[used // count]
        return Worked(entry, np.where(terms, values[:, used % count], 0.0)).compact()

    def move_worth(self, values: Values) -> tuple[Array, Array]:
        """Give each type's worth of each move, less any purchase, and of each purchase beside each retained car."""
        worth, first = self.worth(values), self._move_path[:, 0]
        return worth[:, self.move_action] + np.where(first >= 0, worth[:, first], 0.0), worth[:, self.purchase_action]

    def _counted(self) -> tuple[Array, Array]:
        """Give, before any merging, the mix of fuels that each action leaves (or -1), and its fixed amounts."""
        fleets, layout, columns = self.fleets, self.problem.layout, self._ledger.columns
        network, moves, fuels = layout.network, fleets.moves, self.cost.shape[1]
        counted = np.zeros((len(network.ends_period), self._ledger.width))
        disposes = moves.drops_first.astype(int) + moves.drops_second
        counted[layout.move_action, moves.buys + 2 * (disposes > 0)] = 1
        counted[layout.move_action, columns["disposals"].start] = disposes
        ownership, fuel, new = fleets.purchases.T
        counted[layout.purchase_action, columns["sales"].start + fuel] = new * (ownership < len(fleets.ownerships))

        ends = np.flatnonzero(network.ends_period)
        cars = np.zeros((network.nodes, 2), int)
        cars[layout.state_node] = fleets.cars
        counted[ends, columns["age"].start] = (network.moves() @ fleets.age[cars].sum(axis=1))[ends]
        first, second = fleets.fuel[cars[network.target[network.link_starts[ends]]]].T
        counted[ends, columns["count"].start + (first < fuels) + (second < fuels)] = 1
        counted[ends, columns["vehicles"]] = np.hstack([np.eye(fuels + 1, fuels)[car] for car in (first, second)])
        mix = np.full(len(counted), -1)
        mix[ends] = np.select([first == fuels, second == fuels], [-1, first], fuels + first * fuels + second)
        return mix, counted

    def _second_pull(self, values: Operands, algebra: Algebra) -> Operand:
        """Give the log of the second car's spending over the first's, for each type, pair of fuels and shock."""
        kind, _, _, shock = np.indices((*self.price_gap.shape, len(_SHOCKS))).reshape(4, -1)
        log_alpha = algebra.take(algebra.linear(self.split_design, values["split"]), kind)
        log_alpha += algebra.take(values["split_sd"], 0 * shock, _SHOCKS[shock])
        gap = algebra.constant(np.repeat(self.price_gap, len(_SHOCKS)))
        return gap + algebra.spread(1 / (1 + values["rho"]), len(kind)) * (log_alpha - gap)

    def utility(self, values: Operands, algebra: Algebra) -> Operand:
        """Give the slots' utilities. Two cars give ``(budget / p1) * (1 + exp(pull)) ** -(1 + 1 / rho)``."""
        utility: Operand = np.zeros(len(self.types) * self.slots)
        utility[self.places(_ACCESS, 1)] = np.where(self.access, 0.0, -np.inf)
        first = _FORMULAS
        for names, design in self._formulas:
            coefficients = algebra.take(
                values["utility"], np.array([self.problem.names.index(name) for name in names], int)
            )
            utility = algebra.add_at(
                utility, self.places(first, design.values.shape[1]), algebra.linear(design.flat, coefficients)
            )
            first += design.values.shape[1]

        alone, fuels = (self.budget[:, None] / self.cost).ravel(), self.cost.shape[1]
        utility = algebra.add_at(utility, self.places(first, fuels), algebra.spread(values["scale"], len(alone)), alone)
        places = np.repeat(self.places(first + fuels, fuels**2), len(_SHOCKS))
        power = algebra.spread(-1 - 1 / values["rho"], len(places))
        shrink = algebra.exp(power * algebra.softplus(self._second_pull(values, algebra)))
        weights = np.outer(np.repeat(alone, fuels), _CHANCES).ravel()
        return algebra.add_at(utility, places, algebra.spread(values["scale"], len(places)) * shrink, weights)

    def amounts(self, values: Values) -> Array:
        """Give the fixed amounts with the expected distance of the first car and of the second, on each fuel."""
        types, fuels = self.cost.shape
        second = special.expit(self._second_pull(values, NUMERIC)).reshape(types, fuels, fuels, -1) @ _CHANCES
        as_first, as_second = np.split(np.eye(2 * fuels), 2)
        pairs = (1 - second)[..., None] * as_first[:, None] + second[..., None] * as_second  # shares of the budget
        shares = [
            np.broadcast_to(as_first, (types, *as_first.shape)),
            pairs.reshape(types, -1, 2 * fuels),
            np.zeros((types, 1, 2 * fuels)),
        ]
        distances = np.concatenate(shares, axis=1) * np.tile(self.budget[:, None] / self.cost, 2)[:, None]
        amounts = np.tile(self._fixed_amounts, (types, 1, 1))
        amounts[..., self._ledger.columns["distance"]] = distances[:, self._mix]
        return amounts

    def outcomes(self, totals: Array, periods: Sequence[Label]) -> dict[str, Outcome]:
        """Name the totals."""
        return self._ledger.outcomes(totals, periods)

    def transactions(self, data: Register) -> tuple[Array, Array]:
        """Work out each later visit's move from how the cars changed, and its row among the purchases, or -1."""
        fleets, moves, kinds = self.fleets, self.fleets.moves, self.problem.kinds_held(data)
        visit = data.following
        state, drops = fleets.state(*kinds[visit - 1].T), data.per_car(data.given_up, False)[visit - 1]
        bought = data.per_car(data.bought, False)[visit]
        buys = bought.any(axis=1)
        lookup = np.zeros((fleets.size, 2, 2, 2), int)
        lookup[(moves.state, *np.array([moves.drops_first, moves.drops_second, moves.buys], int))] = np.arange(
            len(moves.state)
        )
        move = lookup[(state, *np.array([*drops.T, buys], int))]

        car = kinds[visit, bought.argmax(axis=1)] * buys
        fuel = np.minimum(fleets.fuel[car], len(fleets.fuels) - 1)  # any fuel will do for a company car
        option = 2 * (fleets.ownership[car] * len(fleets.fuels) + fuel) + (fleets.age[car] == 0)
        return move, np.where(buys, moves.kept[move, 0] * len(fleets.purchases) + option, -1)

    def decisions(self, data: Register) -> Seen:
        """Find the transactions in the network."""
        moves, (move, purchase) = self.fleets.moves, self.transactions(data)
        path = np.column_stack([self._move_path[move], np.append(self._purchase_seen, -1)[purchase]])
        shown = moves.buys + 2 * (moves.drops_first | moves.drops_second)
        return Seen(data.following, self.state_node[moves.state[move]], path, shown[move])

    def start(self, data: Register) -> sparse.csr_array:
        """Start each household from the fleet of its last year."""
        state = self.fleets.state(*self.problem.kinds_held(data)[data.last].T)
        return sparse.eye_array(self.network.nodes, format="csr")[self.state_node[state]]

    def options(self) -> tuple[pd.DataFrame, Array, Array]:
        """Describe each state and transaction, with its number of actions."""
        moves = self.fleets.moves
        last = np.where(self._move_path[:, 1] == self.move_action, -1, self.move_action)
        table = self.problem.moves.assign(actions=np.where(moves.buys, len(self.fleets.purchases), 1))
        return table, self.state_node[moves.state], np.column_stack([self._move_path, last])
