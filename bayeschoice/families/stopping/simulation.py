"""Households who draw their own shocks, and buy when the best offer beats waiting."""

import numpy as np
from scipy.special import logsumexp

from bayeschoice.arrays import Array
from bayeschoice.data.choices.choices import Choices
from bayeschoice.families.stopping.cars import first_car
from bayeschoice.families.stopping.lookahead import Beliefs, Decisions, LookAhead, Payoffs
from bayeschoice.families.stopping.panel import Panel
from bayeschoice.ops.stopping.likelihood import expected_best


class Simulator:
    """Lives through a panel's periods. Offers are laid out once: they do not depend on what anyone has bought."""

    def __init__(self, beliefs: Beliefs, panel: Panel) -> None:
        self._beliefs, self._panel, self._look_ahead = beliefs, panel, LookAhead(beliefs, panel)
        self._shoppers = [present[(present >= 0) & panel.has_offers[present]] for present in panel.case_at.T]
        self._offers = {
            step: self._look_ahead.offers(panel.household[cases], panel.step[cases])
            for step, cases in enumerate(self._shoppers)
            if len(cases)
        }

    def __call__(self, coefficients: Array, discount: float, rng: np.random.Generator) -> Choices:
        """Draw the purchases. Every case stays: a household that is out of the market keeps its car."""
        beliefs, panel, look_ahead = self._beliefs, self._panel, self._look_ahead
        shocks = np.asarray(rng.gumbel(size=panel.offer_rows.shape))
        car, held_for = first_car(panel, panel.household, panel.step)
        chosen = panel.keep_row.copy()
        purchase, bought_at = np.full(len(panel.first), -1), np.zeros(len(panel.first), dtype=int)

        for step, present in enumerate(panel.case_at.T):
            owners = np.flatnonzero((present >= 0) & (purchase >= 0))
            car[present[owners]], held_for[present[owners]] = purchase[owners], step - bought_at[owners]
            in_market = ((purchase < 0) | (step - bought_at > panel.away))[panel.household[self._shoppers[step]]]
            if not len(cases := self._shoppers[step][in_market]):
                continue
            offers = self._offers[step]._replace(occasion=self._offers[step].occasion[:, in_market])
            decisions = Decisions(panel.household[cases], panel.step[cases], car[cases], held_for[cases])
            payoffs = look_ahead.payoffs(decisions, offers)
            utilities, waiting = _weigh(beliefs, payoffs, look_ahead.states[cases], coefficients, discount)
            felt = utilities.T + shocks[cases]
            buys = felt.max(axis=1) > waiting
            chosen[cases[buys]] = panel.offer_rows[cases, felt.argmax(axis=1)][buys]
            buyers = panel.household[cases[buys]]
            purchase[buyers], bought_at[buyers] = chosen[cases[buys]], step

        on_offer = np.cumsum(panel.rows[panel.data.settings["available"]].to_numpy(dtype=int)) - 1
        return _with_cars(beliefs, panel, look_ahead, car, held_for).with_choices(on_offer[chosen])


def _weigh(
    beliefs: Beliefs, payoffs: Payoffs, states: Array, coefficients: Array, discount: float
) -> tuple[Array, Array]:
    """Give today's utilities (offers, decisions) and the value of waiting, working back from the horizon."""
    (widths, shifts, transition), dims = beliefs.lattice, states.shape[1]
    offers, keeps = payoffs.offer_values(coefficients, dims), payoffs.keeps.times(coefficients, dims + 1)
    path, future = beliefs.expected(states), np.zeros((1, 1))
    for step in reversed(range(beliefs.steps)):
        market = path[step][:, None] + shifts[step, :, : widths[step], None]  # (dims, nodes, decisions)
        offer, keep = offers[..., payoffs.occasion[step]], keeps[:, payoffs.keep[step]]
        utilities = offer[:, :1] + np.einsum("jkd,knd->jnd", offer[:, 1:], market)
        waiting = keep[0] + np.einsum("kd,knd->nd", keep[1:], market) + discount * future
        if step:
            best = expected_best(logsumexp(utilities, axis=0), waiting)
            future = transition[step - 1, : widths[step - 1], : widths[step]] @ best
    return utilities[:, 0], waiting[0]


def _with_cars(beliefs: Beliefs, panel: Panel, look_ahead: LookAhead, car: Array, held_for: Array) -> Choices:
    """Write each case's held car into its keep row."""
    held, rows, columns = beliefs.held, panel.rows, {}
    for name, values in held.values(look_ahead.cars, car, held_for).items():
        columns[name] = rows[name].astype(float) if name in held.ageing else rows[name].copy()
        if name in held.shared_ages:
            columns[name].iloc[:] = values[panel.case_of_row]
        else:
            columns[name].iloc[panel.keep_row] = values
    table = panel.assigned(rows, {name: column.array for name, column in columns.items()})
    return panel.data.with_tables({"rows": table})
