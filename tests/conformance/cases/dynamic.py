import bayeschoice as bc
from tests.conformance.case import Case
from tests.support.dynamic_panels import machines, reread, small_fleet, small_replacement


def machine_case():
    model, data, truth = machines(1500, discount="estimate")
    rows, transitions = (data.tables[name].sample(frac=1, random_state=0) for name in ("rows", "transitions"))
    shuffled = bc.Decisions(rows, transitions, id="id", period="t", state="wear", action="does", weight="weight")
    return Case(model, data, truth, shuffled, "price", {"periods": 2}, extremes=({"price": -200.0}, {"discount": 0.99}))


def register_case(make, columns, extremes, rescale):
    model, data, truth = make()
    shuffled = reread(data, data.table.sample(frac=1, random_state=0))
    rescaled = rescale(model), data.changed(bc.Scenario({column: f"1000 * {column}" for column in columns}))
    return Case(model, data, truth, shuffled, columns[0], {"periods": 2}, rescaled, extremes)


def fleet_case():
    extremes = ({"buys": -300.0}, {"scale": 0.01, "rho": 20.0}, {"rho": 0.02})
    return register_case(small_fleet, ["price", "bonus"], extremes, lambda model: model)


def replacement_case():
    def in_thousandths(model):
        cost = {fuel: f"1000 * {source}" for fuel, source in model.arguments["cost"].items()}
        return model.replace(cost=cost, scrap="5e6 + bonus")

    return register_case(small_replacement, ["price"], ({"money": 0.004}, {"lambda": 0.01}), in_thousandths)


CASES = {"DynamicChoice": machine_case, "FleetDynamics": fleet_case, "CarReplacement": replacement_case}
