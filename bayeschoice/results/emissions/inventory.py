"""The arithmetic of emissions: rates for a distance times the distance, plus rates for a day times the vehicles."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from bayeschoice.arrays import Array
from bayeschoice.data.base import Data
from bayeschoice.data.labels import Label
from bayeschoice.data.units import LITRES_A_GALLON, kilometres_in
from bayeschoice.errors import ModelError, listing
from bayeschoice.inference.outcomes import Outcome
from bayeschoice.results.emissions.classes import Fleet, energies
from bayeschoice.results.emissions.factors import BASES, DAY, KWH, LITRE, Factors

Outcomes: TypeAlias = dict[str, Outcome]

DAYS_A_YEAR = 365
GRAMS_A_KG = 1000
CLASS_DIMS = ("alt", "kind")
COUNTS = ("vehicles", "ownership", "share")  # the outcomes that count vehicles, the best first


class Usage(NamedTuple):
    """What the user has said of the vehicles, as `Emissions` describes it."""

    classes: object
    fuel_economy: object
    distance: object
    distance_unit: str | None


class Inventory:
    """All that stays the same from draw to draw: what a kilometre of each kind uses, and which factors apply."""

    def __init__(self, factors: Factors, usage: Usage, data: Data, outcomes: Outcomes) -> None:
        self._factors = factors
        leading = _leading(outcomes, usage)
        self._kind_dim, self._kept = _dims(leading)
        layout = [list(self._kind_dim), list(self._kept)]
        counts = (name for name in COUNTS if name in outcomes)
        self._count = next((name for name in counts if list(map(list, _dims(outcomes[name]))) == layout), None)

        fleet = Fleet(data, next(iter(self._kind_dim.values()), None), usage.classes, factors.classes)
        self._applies, self._mix = factors.applying(fleet.classes), fleet.mix
        self._uses = fleet.consumption(usage.fuel_economy)
        self._annual: Array | None = None
        if usage.distance is None:
            self._unit = _one_unit(leading.unit, data.settings.get("distance_unit"), usage.distance_unit)
        else:
            self._annual, self._unit = fleet.annual(usage.distance)
        self._energies = energies(usage.fuel_economy)
        self._check(fleet.classes, outcomes, len(leading.values))

    def _check(self, classes: list[str], outcomes: Outcomes, rows: int) -> None:
        needs, basis = self._applies & (self._factors.grams > 0), self._factors.basis
        for code, label in enumerate(classes):
            if (needs[code] & (basis == LITRE)).any() and not self._uses[..., code, LITRE].any():
                raise ModelError(f"The factors of {label!r} go by fuel. Give its fuel_economy=, such as '25 mpg'.")
        if (needs & (basis == KWH)).any() and KWH not in self._energies:
            raise ModelError("Upstream factors need the electricity used. Give fuel_economy=, such as '0.3 kWh/mile'.")
        if (needs & (basis == DAY)).any() and self._count is None:
            raise ModelError("This model does not count vehicles by class, as factors for a day need. Remove those.")
        if any(len(one) not in (1, rows) for one in (self._uses, self._annual) if one is not None):
            raise ModelError("This model gives totals only. Give emissions their figures as numbers, not as columns.")
        for name in set(self._factors.pollutants) & {*outcomes, "fuel", "electricity", "distance", "vehicles"}:
            raise ModelError(f"The pollutant {name!r} has the name of another outcome. Rename it.")

    def added_to(self, outcomes: Outcomes, grams: Array) -> Outcomes:
        """Add one draw's fuel and pollutants to its outcomes."""
        added = {}
        vehicles = None if self._count is None else self._laid_out(outcomes[self._count])
        if self._annual is None or vehicles is None:
            distance = self._laid_out(outcomes["distance"])
        else:
            vehicles = vehicles * (self._mix.sum(axis=-1) > 0)[:, None]
            distance = vehicles * self._annual[:, None]
            added["vehicles"] = outcomes.get("vehicles") or self._outcome(vehicles, "", by_kind=True)
            added["distance"] = self._outcome(distance, self._unit, by_kind=True)

        names, rates = self._rates(grams)
        amounts = distance @ (kilometres_in(self._unit) * np.tensordot(self._uses, rates, 2))  # (units, kept, names)
        if vehicles is not None and rates[:, DAY].any():
            amounts += vehicles @ (DAYS_A_YEAR * self._mix @ rates[:, DAY])
        for position, (name, unit) in enumerate(names.items()):
            added[name] = self._outcome(amounts[..., position], unit)
        return outcomes | added

    def _rates(self, grams: Array) -> tuple[dict[str, str], Array]:
        """Give each new outcome's name and unit, and its rates (classes, bases, outcomes)."""
        factors, bases = self._factors, np.arange(len(BASES))
        kilograms = np.zeros((len(factors.pollutants), len(self._applies), len(BASES)))
        classes, rows = np.nonzero(self._applies)
        kilograms[factors.pollutant[rows], classes, factors.basis[rows]] = grams[rows] / GRAMS_A_KG
        rates = {}
        if LITRE in self._energies:
            unit, size = ("gallon", LITRES_A_GALLON) if "mi" in self._unit.lower() else ("litre", 1.0)
            rates["fuel", unit] = (bases == LITRE) / size
        if KWH in self._energies:
            rates["electricity", "kWh"] = bases == KWH
        for code, pollutant in enumerate(factors.pollutants):
            rates[pollutant, "kg"] = kilograms[code]
            if code in factors.pollutant[factors.basis == KWH]:
                rates[f"{pollutant} upstream", "kg"] = kilograms[code] * (bases == KWH)
        return dict(list(rates)), np.stack(np.broadcast_arrays(*rates.values()), axis=-1)

    def _laid_out(self, outcome: Outcome) -> Array:
        """Give an outcome as (units, kept labels, kinds), summed over its other dims."""
        dims = ["", *outcome.dims]
        order = [dims.index(dim) for dim in ("", *self._kept, *self._kind_dim)]
        return np.einsum(outcome.values, range(len(dims)), order).reshape(len(outcome.values), -1, self._mix.shape[1])

    def _outcome(self, values: Array, unit: str, *, by_kind: bool = False) -> Outcome:
        kind_dim = self._kind_dim if by_kind else {}
        dims = self._kept | kind_dim
        values = values.reshape(len(values), *map(len, dims.values()))
        return Outcome(values, dims, unit=unit, adds_over=next(iter(kind_dim), None))


def _leading(outcomes: Outcomes, usage: Usage) -> Outcome:
    """Find the outcome from which the distance comes."""
    if "distance" in outcomes:
        if usage.distance is not None:
            raise ModelError("This model predicts distance itself. Leave distance= out.")
        return outcomes["distance"]
    count = next((name for name in COUNTS if name in outcomes), None)
    if count is None:
        raise ModelError(f"Emissions need vehicles or distance, and this model predicts {listing(outcomes)}.")
    if usage.distance is None:
        raise ModelError("This model predicts no distance. Give a vehicle's in a year, as in distance='12000 miles'.")
    return outcomes[count]


def _dims(outcome: Outcome) -> tuple[dict[str, Sequence[Label]], dict[str, Sequence[Label]]]:
    """Give an outcome's dim of kinds, if it has one, and the dims that emissions keep, such as the period."""
    summed = (*CLASS_DIMS, outcome.adds_over)
    kind_dim = {dim: labels for dim, labels in outcome.dims.items() if dim in CLASS_DIMS}
    return kind_dim, {dim: labels for dim, labels in outcome.dims.items() if dim not in summed}


def _one_unit(*units: str | None) -> str:
    given = [unit for unit in units if unit]
    if not given:
        raise ModelError("Emissions need the unit of the model's distance. Give distance_unit='mile' or 'km'.")
    if len(set(map(kilometres_in, given))) > 1:
        raise ModelError(f"The model's distance is in {given[0]!r}, not {given[-1]!r}. Leave distance_unit= out.")
    return given[0]
