from bayeschoice.data.holdings.holdings import Holdings
from tests.conformance.case import Case
from tests.support.holdings_panels import ROLES, TRUTH, homes, panel, recursive, shifts


def case(model, truth, table):
    data = panel(table, model, truth)
    shuffled = Holdings(*(rows.sample(frac=1, random_state=0) for rows in (data.households, data.vehicles)), **ROLES)
    extremes = ({"holding.cost": -6.0}, {"switching.vehicles_changed": 12.0}, {"sd(usage)": 0.05})
    return Case(model, data, truth, shuffled, "fuel", extremes=extremes)


def by_period():
    model, table = recursive(counts=[0, 1], covariance="period", fixed={"variation": 0.15}), homes(300, 4)
    truth = {name.replace("[1]", "[1+]"): value for name, value in TRUTH.items() if "2+" not in name}
    return case(model, truth | shifts(model, Holdings(table, **ROLES)), table)


CASES = {
    "RecursiveProbit": lambda: case(recursive(), TRUTH, homes(150, 5)),
    "RecursiveProbit by period": by_period,
}
