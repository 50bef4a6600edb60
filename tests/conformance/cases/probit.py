from bayeschoice.families.choice.probit import Probit
from tests.conformance.case import Case
from tests.conformance.cases.logit import case
from tests.support import households


def probit():
    truth = {"price": -6e-5, "range": 0.003, "asc[diesel]": 0.2, "asc[gas]": 0.5, "asc[hev]": 0.3}
    truth |= {"sd(gas)": 1.4, "sd(hev)": 0.8} | households.correlations(["diesel", "gas", "hev"], [0.5, 0.2, 0.4])
    return case(
        Probit("price + range + each(1)"), truth, ({"price": -6e-4}, {"sd(hev)": 30.0}), people=100, weighted=True
    )


def on_holdings(model, truth, size, extremes):
    data = model.simulate(households.survey(size, types=hasattr(model, "vehicle_type")), truth, seed=1)
    return Case(model, data, truth, households.shuffled(data), "income", extremes=extremes)


CASES = {
    "Probit": probit,
    "ProbitRegression with vehicle types": lambda: on_holdings(
        *households.three_counts(), 800, ({"holding.income[2+]": 0.5}, {"sd(usage[first])": 0.02}, {"type.price": 3.0})
    ),
    "OrderedProbitTobit": lambda: on_holdings(
        *households.cars_and_trucks(), 600, ({"holding.parking[car]": -15.0}, {"cut(truck, 2)": 1e-3})
    ),
}
