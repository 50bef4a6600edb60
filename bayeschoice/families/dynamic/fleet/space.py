"""The states, transactions and purchases of a household with at most two cars (Glerum et al. 2013, section 3.2)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeschoice.arrays import Array
from bayeschoice.ops.dynamic.network import Network, NetworkBuilder


class Transaction(NamedTuple):
    """What a transaction does, and the fleet sizes at which it is open."""

    drops_first: bool
    drops_second: bool
    buys: bool
    sizes: tuple[int, ...]


TRANSACTIONS = {
    "keep": Transaction(False, False, False, (0, 1, 2)),
    "add": Transaction(False, False, True, (0, 1)),
    "dispose_both": Transaction(True, True, False, (2,)),
    "dispose_first": Transaction(True, False, False, (1, 2)),
    "dispose_second": Transaction(False, True, False, (2,)),
    "dispose_first_change_second": Transaction(True, True, True, (2,)),
    "dispose_second_change_first": Transaction(True, True, True, (2,)),
    "change_first": Transaction(True, False, True, (1, 2)),
    "change_second": Transaction(False, True, True, (2,)),
}
COMPANY, NO_CAR = "company", "none"


class Moves(NamedTuple):
    """Every pair of a state and a transaction that is open in it."""

    state: Array
    transaction: Array
    drops_first: Array
    drops_second: Array
    buys: Array
    kept: Array  # (moves, 2): the kinds of car retained, first car first


class Layout(NamedTuple):
    """The fleet model as a decision network, with where each thing is in it."""

    network: Network
    state_node: Array  # (states,)
    move_action: Array  # (moves,)
    move_path: Array  # (moves, 2): the actions that a register shows of a move; -1 pads
    purchase_action: Array  # (retained kinds, purchases)
    purchase_seen: Array  # the same, but with the purchases of a company car as one action


@dataclass(frozen=True)
class FleetSpace:
    """Numbers the kinds of car and the states.

    A kind is an ownership, a fuel and an age, or a company car, of which nothing more is known. ``none`` is one past
    the last kind. A state is a first and a second kind; the first car is the one held longer.
    """

    fuels: tuple[str, ...]
    ownerships: tuple[str, ...]
    ages: int
    company: bool

    @property
    def own_kinds(self) -> int:
        """The number of kinds that are not a company car, which is also the company car's number."""
        return len(self.ownerships) * len(self.fuels) * self.ages

    @property
    def none(self) -> int:
        """The number that stands for no car."""
        return self.own_kinds + self.company

    @property
    def size(self) -> int:
        """The number of states."""
        return 1 + self.none + self.none**2

    def kind(self, ownership: Array, fuel: Array, age: Array) -> Array:
        """Find cars' kinds from the positions of their labels. An ownership past the last is a company's."""
        own = (ownership * len(self.fuels) + fuel) * self.ages + np.minimum(age, self.ages - 1)
        return np.where(ownership < len(self.ownerships), own, self.own_kinds)

    def state(self, first: Array, second: Array) -> Array:
        """Find fleets' states from their cars' kinds. A lone car may be on either side."""
        lone = np.minimum(first, second)
        small = np.where(lone == self.none, 0, 1 + lone)
        return np.where(np.maximum(first, second) == self.none, small, 1 + self.none + first * self.none + second)

    @cached_property
    def cars(self) -> Array:
        """The first and second kind in each state."""
        kinds = np.arange(self.none)
        first = np.concatenate([[self.none], kinds, np.repeat(kinds, self.none)])
        second = np.concatenate([np.full(1 + self.none, self.none), np.tile(kinds, self.none)])
        return np.column_stack([first, second])

    @cached_property
    def age(self) -> Array:
        """Each kind's age, which is 0 for a company car and for no car."""
        return np.concatenate([np.arange(self.own_kinds) % self.ages, np.zeros(1 + self.company, int)])

    @cached_property
    def fuel(self) -> Array:
        """Each kind's position in ``fuel_labels``."""
        count = len(self.fuels)
        return np.concatenate([np.arange(self.own_kinds) // self.ages % count, count + np.arange(1 + self.company)])

    @cached_property
    def ownership(self) -> Array:
        """Each kind's position in ``ownership_labels``."""
        own = np.arange(self.own_kinds) // (self.ages * len(self.fuels))
        return np.concatenate([own, len(self.ownerships) + np.arange(1 + self.company)])

    @property
    def fuel_labels(self) -> list[str]:
        """The fuels, then what stands for the fuel of a company car and of no car."""
        return [*self.fuels, *[COMPANY] * self.company, NO_CAR]

    @property
    def ownership_labels(self) -> list[str]:
        """The ownerships, then that of a company car and of no car."""
        return [*self.ownerships, *[COMPANY] * self.company, NO_CAR]

    @cached_property
    def older(self) -> Array:
        """Each kind, a year later."""
        kinds = np.arange(self.none + 1)
        return kinds + ((kinds < self.own_kinds) & (self.age < self.ages - 1))

    @cached_property
    def moves(self) -> Moves:
        """List the transactions of every state."""
        rules = list(TRANSACTIONS.values())
        is_open = np.array([[size in rule.sizes for rule in rules] for size in range(3)])
        state, transaction = np.nonzero(is_open[(self.cars != self.none).sum(axis=1)])
        does = np.array([rule[:3] for rule in rules])[transaction]
        kept = np.where(does[:, :2], self.none, self.cars[state])
        kept = np.where(kept[:, :1] == self.none, kept[:, ::-1], kept)
        return Moves(state, transaction, does[:, 0], does[:, 1], does[:, 2], kept)

    @cached_property
    def purchases(self) -> Array:
        """The ownership, the fuel, and 1 if new, of each purchase."""
        return np.argwhere(np.ones((len(self.ownerships) + self.company, len(self.fuels), 2)))

    def _describe(self, prefix: str, kind: Array) -> dict[str, object]:
        return {
            f"{prefix}_age": self.age[kind],
            f"{prefix}_fuel": pd.Categorical.from_codes(self.fuel[kind], self.fuel_labels),
            f"{prefix}_ownership": pd.Categorical.from_codes(self.ownership[kind], self.ownership_labels),
        }

    def state_table(self) -> pd.DataFrame:
        """Describe each state."""
        held = {"cars": (self.cars != self.none).sum(axis=1), "oldest_age": self.age[self.cars].max(axis=1)}
        return pd.DataFrame(held | self._describe("first", self.cars[:, 0]) | self._describe("second", self.cars[:, 1]))

    def move_table(self) -> pd.DataFrame:
        """Describe each move, for the formula of transactions."""
        moves = self.moves
        table = self.state_table().iloc[moves.state].reset_index(drop=True)
        drops = np.column_stack([moves.drops_first, moves.drops_second])
        disposes, disposed_age = drops.sum(axis=1), (drops * self.age[self.cars[moves.state]]).max(axis=1)
        return table.assign(
            transaction=pd.Categorical.from_codes(moves.transaction, list(TRANSACTIONS)),
            buys=moves.buys.astype(int),
            disposes=disposes,
            disposed_age=disposed_age,
            disposes_oldest=((disposes > 0) & (disposed_age == table["oldest_age"])).astype(int),
            cars_after=table["cars"] - disposes + moves.buys,
        )

    def purchase_table(self) -> pd.DataFrame:
        """Describe each purchase beside each car that may be retained, for the formula of purchases."""
        kept = np.repeat(np.arange(self.none + 1), len(self.purchases))
        ownership, fuel, new = np.tile(self.purchases, (self.none + 1, 1)).T
        bought = {
            "fuel": pd.Categorical.from_codes(fuel, self.fuels),
            "ownership": pd.Categorical.from_codes(ownership, self.ownership_labels[:-1]),
            "new": new,
            "kept": (kept != self.none).astype(int),
        }
        return pd.DataFrame(bought | self._describe("kept", kept))

    def layout(self, used_ages: Array) -> Layout:
        """Stage the decision so that states can share the stages, given the chance of each age of a used car.

        A household with two cars first picks which to give up, then whether to buy, and last what to buy, which
        depends only on the car retained. The stages multiply out to the one logit over all actions.
        """
        moves, kinds, options = self.moves, self.none, len(self.purchases)
        pairs, small = kinds**2, 1 + kinds

        # Old fleets come before the young ones that age into them, and purchases last: only those point ahead.
        years_left = np.where(self.cars < self.own_kinds, self.ages - 1 - self.age[self.cars], 0).sum(axis=1)
        rank = np.argsort(np.lexsort((years_left, (self.cars != kinds).sum(axis=1))))
        state_node = np.where(rank < small, rank, rank + 4 * pairs)
        # Of each pair: giving up both and buying; then giving up the first, the second, both.
        stage = small + np.arange(4 * pairs).reshape(4, pairs)
        firm = small + 5 * pairs + np.arange(small * self.company)
        showroom = small + 5 * pairs + len(firm) + np.arange(small)

        builder = NetworkBuilder()
        add = builder.add
        pair = moves.state - small
        dropped = moves.drops_first + 2 * moves.drops_second
        staged = (pair >= 0) & (dropped > 0)
        unseen = staged & (dropped == 3) & moves.buys  # two transactions that leave the same fleet
        at = np.where(staged, stage[np.where(unseen, 0, dropped), pair * staged], state_node[moves.state])
        aged = state_node[self.state(*self.older[moves.kept].T)]
        move_action = add(at, np.where(moves.buys, showroom[moves.kept[:, 0]], aged), ~moves.buys)
        enter = np.array([add(stage[3] if row == 0 else state_node[small:], stage[row]) for row in range(4)])
        path = np.column_stack([enter[dropped, pair * staged], np.where(unseen, enter[0, pair * staged], move_action)])
        path[~staged, 0] = -1

        kept = np.repeat(np.arange(small), options)
        ownership, fuel, new = np.tile(self.purchases, (small, 1)).T
        from_firm = ownership == len(self.ownerships)
        bought = self.kind(ownership[:, None], fuel[:, None], np.arange(self.ages))
        chance = np.where((new | from_firm)[:, None], np.arange(self.ages) == 0, used_ages)
        target = state_node[self.state(self.older[kept, None], bought)]
        purchase_action = add(showroom[kept] - from_firm * small, target, True, chance)
        seen = purchase_action.copy()
        if self.company:
            seen[from_firm] = add(showroom, firm)[kept[from_firm]]

        network, place = builder.finish()
        by_kept = (small, options)
        return Layout(
            network,
            state_node,
            place[move_action],
            place[path],
            place[purchase_action].reshape(by_kept),
            place[seen].reshape(by_kept),
        )
