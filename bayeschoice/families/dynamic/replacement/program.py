"""The replacement model for some types of household: one layer of decisions for each year of life."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from bayeschoice.arrays import Array, Operand
from bayeschoice.data.labels import Label
from bayeschoice.data.panels.register import Register
from bayeschoice.families.dynamic.program import Program, Seen
from bayeschoice.families.dynamic.register import CLASSES, Ledger
from bayeschoice.families.dynamic.terms import NUMERIC, Algebra, Operands, Worked, distinct, jointly, work_out
from bayeschoice.inference.outcomes import Outcome
from bayeschoice.inference.parameters.space import Values
from bayeschoice.ops.dynamic.network import Network, NetworkBuilder

# Each block of slots, with the formulas and amounts that make it.
_BLOCKS = {
    "holding": ("holding",),
    "driving": ("driving", "cost", "money"),
    "purchase": ("buying", "price", "money"),
    "disposal": ("scrapping", "price", "scrap", "money"),
}


class ReplacementProgram(Program):
    """Arrays of nodes and actions are (owner's ages, Markov states, cars); where there is one more car, it is none."""

    class_dim, classes = "transaction", CLASSES

    def __init__(self, problem: Any, rows: pd.DataFrame, types: pd.DataFrame) -> None:
        super().__init__(problem, types)
        model, self._rows, (_, _, self._none) = problem.model, rows, problem.shape
        cars = np.arange(self._none + 1)
        self.older = cars + ((cars < self._none) & (cars % model.ages < model.ages - 1))
        self.worked: dict[str, Worked] = {name: terms.on(rows, types) for name, terms in problem.terms_of.items()}
        self.worked |= {name: work_out(amount, name, rows, types) for name, amount in model.amounts.items()}
        self._blocks = {
            block: dict(zip(names, jointly(*(self.worked[name] for name in names)), strict=True))
            for block, names in _BLOCKS.items()
        }
        self._entry = {
            block: self._blocks[block][names[0]].entry.reshape(problem.shape) for block, names in _BLOCKS.items()
        }
        self._size = {block: int(entry.max()) + 1 for block, entry in self._entry.items()}
        ends = 1 + np.cumsum(list(self._size.values()))  # slot 0 is zero
        self._first, self.slots = (
            {block: end - self._size[block] for block, end in zip(_BLOCKS, ends, strict=True)},
            int(ends[-1]),
        )
        self._ledger = Ledger(problem.fuels, len(problem.fuels), 1, problem.data.settings["distance_unit"], scraps=True)

        self.network = self._lay_out(renews=False)
        slot = {block: self._first[block] + entry for block, entry in self._entry.items()}
        self.parts = np.zeros((len(self.network.ends_period), 2), int)
        self.parts[self.carry[..., :-1]] = np.stack([slot["holding"], slot["driving"]], axis=-1)
        self.parts[self.purchase, 0] = slot["purchase"]
        self.parts[self._trade[..., :-1], 0] = self.parts[self._dispose, 0] = slot["disposal"]
        self.parts[self._leave[:, :-1], 0] = slot["disposal"][-1]

    def _lay_out(self, *, renews: bool) -> Network:
        """Build the network, last year first. If it ``renews``, a newcomer without a car follows each who leaves."""
        (stages, markets, cars), builder = self.problem.shape, NetworkBuilder()
        held, size = markets * (cars + 1), markets * (2 * cars + 3)
        within = np.arange(held).reshape(markets, cars + 1)
        opens = held + size * np.arange(stages)[::-1, None, None]
        carrying, showroom = opens + within, opens + held + np.arange(markets)[:, None]
        self._state = state = opens + held + markets + within

        later = np.concatenate([state[1:], within[None]])[..., self.older]  # (stages, next market, cars)
        links = np.broadcast_to(later.transpose(0, 2, 1)[:, None], (*carrying.shape, markets))
        actions = [
            builder.add(carrying, links, True, self.problem.model.markov.transitions[:, None]),
            builder.add(np.broadcast_to(showroom, self.problem.shape), carrying[..., :-1]),
            builder.add(state, carrying),
            builder.add(state, showroom),
            builder.add(state[..., :-1], carrying[..., -1:]),
            builder.add(within, state[0, :, -1:], chance=float(renews)),
        ]
        network, place = builder.finish()
        self.carry, self.purchase, self._keep, self._trade, self._dispose, self._leave = (place[one] for one in actions)
        return network

    @cached_property
    def population_network(self) -> Network:  # type: ignore[override]
        """The network in which the population renews itself."""
        return self._lay_out(renews=True)

    def cell(self, block: str, kind: Array, stage: Array, market: Array, car: Array) -> Array:
        """Find places in the vectors that `driving` and `disposal` give."""
        return kind * self._size[block] + self._entry[block][stage, market, car]

    def _inputs(self, block: str, values: Operands, algebra: Algebra) -> dict[str, Operand]:
        """Give a block's formulas at these values, and its amounts. "money" is relative to the parameter."""
        found = {}
        for name, worked in self._blocks[block].items():
            if name == "money":
                varies = worked.flat.shape[1] > 0
                found[name] = algebra.exp(algebra.linear(worked.flat, values["money_terms"])) if varies else 1.0
            else:
                found[name] = (
                    algebra.linear(worked.flat, values[name]) if worked.flat.ndim > 1 else algebra.constant(worked.flat)
                )
        return found

    def _each(self, single: Operand, block: str, algebra: Algebra) -> Operand:
        return algebra.spread(single, len(self.types) * self._size[block])

    def driving(self, values: Operands, algebra: Algebra) -> tuple[Operand, Operand]:
        """Give the best distance and its utility, which is ``-phi * distance ** 2``."""
        given = self._inputs("driving", values, algebra)
        forgone = self._each(values["response"], "driving", algebra) * given["money"] * given["cost"]
        plan = algebra.maximum(given["driving"] - forgone, 0.0)
        return plan, self._each(values["money"] / (2 * values["response"]), "driving", algebra) * plan * plan

    def disposal(self, values: Operands, algebra: Algebra) -> tuple[Operand, Operand]:
        """Give the log odds of scrapping against selling, and the expected utility of the better."""
        given, nest = self._inputs("disposal", values, algebra), self._each(values["lambda"], "disposal", algebra)
        money = self._each(values["money"], "disposal", algebra) * given["money"]
        odds = (given["scrapping"] + money * (given["scrap"] - given["price"])) / nest
        return odds, money * given["price"] + nest * algebra.softplus(odds)

    def utility(self, values: Operands, algebra: Algebra) -> Operand:
        """Give the slots' utilities."""
        bought = self._inputs("purchase", values, algebra)
        blocks = {
            "holding": self._inputs("holding", values, algebra)["holding"],
            "driving": self.driving(values, algebra)[1],
            "purchase": bought["buying"]
            - self._each(values["money"], "purchase", algebra) * bought["money"] * bought["price"],
            "disposal": self.disposal(values, algebra)[1],
        }
        utility = np.zeros(len(self.types) * self.slots)
        for block, found in blocks.items():
            utility = algebra.add_at(utility, self.places(self._first[block], self._size[block]), found)
        return utility

    @cached_property
    def _tallies(self) -> tuple[Array, Array, Array, Array]:
        """Each action's tally; and each tally's fixed amounts, entry of driving and entry of disposal (or -1)."""
        columns, ages = self._ledger.columns, self.problem.model.ages
        fuel, age = np.divmod(np.arange(self._none), ages)
        counted, driving, disposal = np.zeros((len(self.parts), self._ledger.width)), *np.full((2, len(self.parts)), -1)
        held, traded = self.carry[..., :-1], self._trade[..., :-1]
        for position, actions in enumerate((self._keep, self._trade[..., -1], self._dispose, traded)):
            counted[actions, position] = 1
        counted[self.carry, columns["count"].start + (np.arange(self._none + 1) < self._none)] = 1
        counted[held, columns["vehicles"].start + fuel], counted[held, columns["age"].start] = 1, age
        counted[self.purchase, columns["sales"].start + fuel] = age == 0
        counted[[traded, self._dispose], columns["disposals"].start] = 1
        driving[held], disposal[[traded, self._dispose]] = self._entry["driving"], self._entry["disposal"]
        tally, first = distinct([driving, disposal, *counted.T], len(counted))
        return tally, counted[first], driving[first], disposal[first]

    @property
    def tally(self) -> Array:  # type: ignore[override]
        """Each action's row of `amounts`."""
        return self._tallies[0]

    def amounts(self, values: Values) -> Array:
        """Give the fixed amounts with the distance on each fuel and the chance of scrapping."""
        (_, fixed, driving, disposal), columns, types = self._tallies, self._ledger.columns, len(self.types)
        amounts = np.tile(fixed, (types, 1, 1))
        plan, odds = (one(values, NUMERIC)[0].reshape(types, -1) for one in (self.driving, self.disposal))
        amounts[..., columns["distance"]] = plan[:, driving, None] * fixed[:, columns["vehicles"]]
        amounts[..., columns["scrapped"]] = special.expit(odds)[:, disposal, None] * fixed[:, columns["disposals"]]
        return amounts

    def outcomes(self, totals: Array, periods: Sequence[Label]) -> dict[str, Outcome]:
        """Name the totals."""
        return self._ledger.outcomes(totals, periods)

    def decisions(self, data: Register) -> Seen:
        """Work out each year's decision from how the car changed."""
        (stage, market, car), visit = self.problem.situations(data), data.following
        now, held, last = (stage[visit], market[visit]), self.older[car[visit - 1]], self._none - 1
        buys, drops = data.per_car(data.bought, False)[visit, 0], data.per_car(data.given_up, False)[visit - 1, 0]
        without = np.where(drops, self._dispose[(*now, np.minimum(held, last))], self._keep[(*now, held)])
        purchase = np.where(buys, self.purchase[(*now, np.minimum(car[visit], last))], -1)
        path = np.column_stack([np.where(buys, self._trade[(*now, held)], without), purchase])
        return Seen(visit, self._state[(*now, held)], path, buys + 2 * drops)

    def start(self, data: Register) -> sparse.csr_array:
        """Start each household a year older, with its car, wherever the Markov states may have gone."""
        return self.network.moves()[self.carry[self.problem.situations(data)][data.last]]

    def options(self) -> tuple[pd.DataFrame, Array, Array]:
        """Describe each state and transaction. The fuel and age of no car are empty."""
        empty = self._rows.iloc[:: self._none].drop(columns=["fuel", "age"])
        found = [
            (self._rows, "keep", self._keep[..., :-1]),
            (self._rows, "change", self._trade[..., :-1]),
            (self._rows, "dispose", self._dispose),
            (empty, "keep", self._keep[..., -1]),
            (empty, "add", self._trade[..., -1]),
        ]
        table = pd.concat([rows.assign(transaction=name) for rows, name, _ in found], ignore_index=True)
        action = np.concatenate([actions.ravel() for _, _, actions in found])
        return table, self.network.node_of[action], action[:, None]
