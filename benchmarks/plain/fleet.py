"""The full fleet model by value iteration in NumPy, and the same model as ours.

The plain model is written from the paper with no code of the package, so the tests use it as their reference.
"""

import itertools

import numpy as np
import pandas as pd

import bayeschoice as bc

FUELS, OWNERSHIPS, AGES, USED_AGE = ("petrol", "diesel", "other"), ("private", "sole"), 10, 3
COST, BUDGET = {"petrol": 1.1, "diesel": 0.8, "other": 0.7, "company": 1.0}, 0.08 * 530_000
COMPANY = ("company", "company", 0)  # a car is an ownership, a fuel and an age
_WEAR = "I({0}_age + ({0}_ownership == 'sole') / 2 + ({0}_fuel == 'diesel') / 4 + ({0}_fuel == 'other') / 8)"

# The first six are the paper's Table 2. The next two are assumed, and make every state's value differ.
TRANSACTION = {
    "has_car": "I(cars > 0)",
    "add": "on(1, 'add')",
    "change": "I(buys * (disposes > 0))",
    "age_keep": "on(oldest_age, 'keep')",
    "age_both": "on(oldest_age, 'dispose_both')",
    "age_oldest": "I(oldest_age * disposes_oldest * (disposes == 1))",
    **{place: _WEAR.format(place) for place in ("first", "second")},
}
PURCHASE = {"new": "new", "diesel": "on(1, 'diesel')", "company": "I(ownership == 'company')"}
PARAMS = {"has_car": 5.0, "add": -3.0, "change": -4.0, "age_keep": -1.0, "age_both": 1.0, "age_oldest": 1.5}
PARAMS |= {"first": -0.2, "second": -0.1, "new": -0.5, "diesel": -0.7, "company": -1.5}
PARAMS |= {"scale": 4e-5, "rho": 0.5, "log_alpha": float(np.log(0.3)), "sd(log_alpha)": 0.0}


def driving(fleet, rho=0.5, alpha=0.3):
    """Give the utility of the best distances."""
    p, e = [COST[fuel] for _, fuel, _ in fleet], 1 / (1 + rho)
    if len(fleet) < 2:
        return BUDGET / p[0] if fleet else 0.0
    index = p[0] ** (1 - e) + alpha**e * p[1] ** (1 - e)
    first, second = BUDGET * p[0] ** -e / index, BUDGET * alpha**e * p[1] ** -e / index
    return (first**-rho + alpha * second**-rho) ** (-1 / rho)


def _transactions(fleet):
    """Give each transaction's name, the cars that it keeps and gives up, and whether it buys."""
    yield "keep", fleet, (), False
    if len(fleet) < 2:
        yield "add", fleet, (), True
    for place, which in enumerate(("first", "second")[: len(fleet)]):
        kept, dropped = fleet[:place] + fleet[place + 1 :], fleet[place : place + 1]
        yield f"dispose_{which}", kept, dropped, False
        yield f"change_{which}", kept, dropped, True
    if len(fleet) == 2:
        yield "dispose_both", (), fleet, False
        yield "dispose_first_change_second", (), fleet, True
        yield "dispose_second_change_first", (), fleet, True


def _utility(fleet, name, dropped, buys):
    oldest, b = max((age for _, _, age in fleet), default=0), PARAMS
    utility = b["has_car"] * bool(fleet) + buys * (b["change"] if dropped else b["add"])
    utility += oldest * {"keep": b["age_keep"], "dispose_both": b["age_both"]}.get(name, 0.0)
    utility += oldest * b["age_oldest"] * (len(dropped) == 1 and dropped[0][2] == oldest)
    for (ownership, fuel, age), place in zip(fleet, ("first", "second"), strict=False):
        utility += b[place] * (age + (ownership == "sole") / 2 + (fuel == "diesel") / 4 + (fuel == "other") / 8)
    return utility


def plain_model():
    """Give the states, and each action's utility and next state as (states, 76)."""
    cars = [*itertools.product(OWNERSHIPS, FUELS, range(AGES)), COMPANY]
    states = [(), *((car,) for car in cars), *itertools.product(cars, cars)]
    number, driven = {fleet: n for n, fleet in enumerate(states)}, np.array([driving(fleet) for fleet in states])
    purchases = [
        (
            (COMPANY if ownership == "company" else (ownership, fuel, 0 if new else USED_AGE),),
            PARAMS["new"] * new + PARAMS["diesel"] * (fuel == "diesel") + PARAMS["company"] * (ownership == "company"),
        )
        for ownership, fuel, new in itertools.product([*OWNERSHIPS, "company"], FUELS, (0, 1))
    ]
    utility, following = np.full((len(states), 76), -np.inf), np.zeros((len(states), 76), int)
    for state, fleet in enumerate(states):
        actions = []
        for name, kept, dropped, buys in _transactions(fleet):
            aged = tuple(car if car == COMPANY else (*car[:2], min(car[2] + 1, AGES - 1)) for car in kept)
            own = _utility(fleet, name, dropped, buys)
            actions += [(own + extra, number[aged + car]) for car, extra in (purchases if buys else [((), 0.0)])]
        utility[state, : len(actions)], following[state, : len(actions)] = zip(*actions, strict=True)
    return states, utility + PARAMS["scale"] * driven[following], following


def value_iteration(utility, following, discount, tolerance=1e-8):
    """Iterate until the values are within ``tolerance`` of the solution."""
    value = np.zeros(len(utility))
    while True:
        worth = utility + discount * value[following]
        best = worth.max(axis=1)
        before, value = value, best + np.log(np.exp(worth - best[:, None]).sum(axis=1))
        if np.abs(value - before).max() * discount <= tolerance * (1 - discount):
            return value


def our_model(discount, households=1000):
    """Give the same model, and a register that is simulated from it."""
    model = bc.FleetDynamics(
        TRANSACTION, PURCHASE, cost=COST, budget=BUDGET, discount=discount, used_ages={USED_AGE: 1}
    )
    household, year = np.indices((households, 6)).reshape(2, -1)
    table = pd.DataFrame({"id": household, "year": year, "age": year, "fuel": "petrol"})
    table["ownership"] = np.array(OWNERSHIPS)[household % 2]
    register = bc.Register(table, id="id", year="year", age="age", fuel="fuel", ownership="ownership")
    simulated = model.simulate(register, PARAMS, seed=0)
    return model, simulated.with_tables({}, distance=None)
