"""A model's kinds of vehicle as emission factors see them: their classes, fuel economy and annual distance."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.arrays import Array
from bayeschoice.data.base import Data
from bayeschoice.data.formulas.expressions import Expression, quoted
from bayeschoice.data.holdings import linking
from bayeschoice.data.holdings.holdings import Holdings
from bayeschoice.data.labels import Label, label_key, label_text, positions
from bayeschoice.data.names import match
from bayeschoice.data.units import amount_and_unit, kilometres_in, ratio
from bayeschoice.errors import DataError, listing, suggest
from bayeschoice.results.emissions.factors import BASES, EVERY_CLASS


class Fleet:
    """The kinds that a model predicts, each a mix of the factors' classes.

    Arrays start with (units, kinds). The first axis has length 1 where every unit is alike, and the second where the
    model has no kinds.

    Attributes
    ----------
    classes : list of str
        The classes in use.
    mix : array
        The share of each kind that is in each class.
    """

    def __init__(self, data: Data, kinds: Sequence[Label] | None, classes: object, known: Sequence[str]) -> None:
        self._data, self._known = data, known
        self._kinds = [EVERY_CLASS] if kinds is None else list(map(label_text, kinds))
        alts = getattr(data, "alts", None)
        self._are_alts = alts is not None and self._kinds == list(map(label_text, alts))
        if classes is None and kinds is None:
            if len(known) > 1:
                raise DataError(
                    f"This model has no kinds of vehicle, and the factors are for {listing(known, 10)}. Say which they "
                    f"are, as in classes={known[0]!r}, or give a mix: classes={{'*': {{{known[0]!r}: 0.9, ...}}}}."
                )
            classes = known[0] if known else EVERY_CLASS
        if isinstance(classes, str) and (classes == EVERY_CLASS or positions([classes], known)[0] >= 0):
            classes = {EVERY_CLASS: classes}
        if isinstance(classes, str):
            self.classes, self.mix = self._mix_from_column(classes)
        elif classes is None or isinstance(classes, Mapping):
            self.classes, self.mix = self._mix_from_dict(classes or {})
        else:
            raise DataError(f"classes={classes!r} cannot be read. Give a class, a column, or a dict by kind.")

    def annual(self, distance: object) -> tuple[Array, str]:
        """Give each kind's distance in a year, and its unit."""
        by_kind = self._keyed(distance, "distance")
        if not by_kind:
            raise DataError("distance= is empty. Give a vehicle's distance in a year, as in '12000 miles'.")
        unit = amount_and_unit(next(iter(by_kind.values())), "'12000 miles' or 'annual in km'")[1]

        def kilometres(text: object) -> Array:
            source, own = amount_and_unit(text, "'12000 miles' or 'annual in km'")
            return self._values(source, 1) * kilometres_in(own)

        return self._spread(by_kind, "distance", kilometres, ()).sum(axis=2) / kilometres_in(unit), unit

    def consumption(self, economy: object) -> Array:
        """Give what one kilometre of each kind counts for in each class: (units, kinds, classes, bases)."""
        if economy is None:
            return self.mix[..., None] * (np.array(BASES) == "km")
        return self._spread(self._keyed(economy, "fuel_economy"), "fuel_economy", self._per_kilometre, (len(BASES),))

    def _per_kilometre(self, given: object) -> Array:
        uses = (np.array(BASES) == "km").astype(float)
        for source, basis, size, power in _economies(given):
            uses = uses + np.where(np.arange(len(BASES)) == basis, size * self._values(source, power)[..., None], 0.0)
        return uses

    def _spread(
        self, given: Mapping[str, object], option: str, evaluate: Callable[[object], Array], shape: tuple[int, ...]
    ) -> Array:
        """Weigh by the mix what a dict gives for each kind, or else for its class, or else for all."""
        cells = {}
        evaluated: dict[str, Array] = {}
        for kind, code in np.argwhere(self.mix.any(axis=0)):
            names = [name for name in (self._kinds[kind], self.classes[code]) if name != EVERY_CLASS]
            key = next((key for key in (*map(label_key, names), EVERY_CLASS) if key in given), None)
            if key is None:
                raise DataError(f"{option}= has nothing for {listing(names[:1])}. Add it, or '*' for all the rest.")
            if key not in evaluated:
                found = evaluate(given[key])
                evaluated[key] = np.broadcast_to(found, np.broadcast_shapes(found.shape, (1, len(self._kinds), *shape)))
            share = self.mix[:, kind, code].reshape(-1, *[1] * len(shape))
            cells[kind, code] = np.where(share > 0, share * evaluated[key][:, kind], 0.0)
            if not (np.isfinite(cells[kind, code]) & (cells[kind, code] >= 0)).all():
                raise DataError(
                    f"{option}={given[key]!r} is missing, negative or impossible for some vehicles of "
                    f"{listing(names[:1]) or 'the data'}. Fill it in, or give that class a figure of its own."
                )
        spread = np.zeros((max(map(len, cells.values()), default=1), *self.mix.shape[1:], *shape))
        for (kind, code), values in cells.items():
            spread[:, kind, code] = values
        return spread

    def _keyed(self, given: object, option: str) -> dict[str, object]:
        given = given if isinstance(given, Mapping) else {EVERY_CLASS: given}
        names = [*self._kinds, *self._known, *([] if option == "classes" else self.classes), EVERY_CLASS]
        for key in given:
            if positions([key], names)[0] < 0:
                raise DataError(
                    f"{option}= names {key!r}, which is no kind of vehicle. {suggest(key, dict.fromkeys(names))}"
                )
        return {label_key(key): value for key, value in given.items()}

    def _mix_from_dict(self, classes: Mapping[Label, object]) -> tuple[list[str], Array]:
        given, mixes = self._keyed(classes, "classes"), []
        for kind in self._kinds:
            mix = given.get(label_key(kind), given.get(EVERY_CLASS, kind))
            mix = mix if isinstance(mix, Mapping) else {} if mix is None else {mix: 1.0}
            are_shares = all(isinstance(share, int | float) and share >= 0 for share in mix.values())
            if mix and not (are_shares and abs(sum(mix.values()) - 1) < 1e-6):
                raise DataError(f"The mix of classes for {kind!r} must be shares that add up to 1, not {mix!r}.")
            mixes.append({label_text(label): share for label, share in mix.items()})
        labels = list(dict.fromkeys(label for mix in mixes for label in mix))
        if not labels:
            raise DataError("classes= marks every alternative as no vehicle. Give at least one of them a class.")
        return labels, np.array([[[mix.get(label, 0.0) for label in labels] for mix in mixes]], dtype=float)

    def _mix_from_column(self, source: str) -> tuple[list[str], Array]:
        columns = [name for table in self._data.tables.values() for name in table.columns]
        if match(source, columns) is not None:
            source = quoted(source)
        elif source.isidentifier():
            hint = suggest(source, [*self._known, *columns])
            raise DataError(f"classes={source!r} is neither a class of the factors nor a column. {hint}")
        expression = Expression(source)
        values = expression.values(self._rows(expression))
        if values.isna().any():
            raise DataError(f"classes={source!r} is missing in {values.isna().sum():,} rows. Give each a class.")
        codes, labels = pd.factorize(values)
        shares = [self._laid_out((codes == code).astype(float), expression) for code in range(len(labels))]
        return list(map(label_text, labels)), _alike_once(np.stack(shares, axis=-1))

    def _values(self, source: str, power: int) -> Array:
        """Evaluate a number or an expression, and raise it to a power before any averaging."""
        expression = Expression(source)
        rows = self._rows(expression) if expression.columns else pd.DataFrame(index=[0])
        with np.errstate(divide="ignore"):
            values = expression.numbers(rows) ** power
        return _alike_once(self._laid_out(values, expression)) if expression.columns else values.reshape(1, 1)

    def _rows(self, expression: Expression) -> pd.DataFrame:
        """Give the rows on which to evaluate an expression: of vehicles, of each unit's kinds, or of the units."""
        data: Any = self._data
        if isinstance(data, Holdings):
            owner = data._owner(expression.columns)
            if owner == "types" and not self._are_alts:
                raise DataError(f"{expression.text!r} differs by type, and this model predicts none. Give one figure.")
            return data._visible(owner)
        if self._are_alts:
            return data.table
        return pd.DataFrame({name: data._unit_values(quoted(name)).array for name in expression.columns})

    def _laid_out(self, values: Array, expression: Expression) -> Array:
        """Take one value for each of `_rows` to (units, kinds), with 0 for a kind that is not on offer."""
        data: Any = self._data
        if isinstance(data, Holdings) and data._owner(expression.columns) == "vehicles":
            values = self._mean_of_own_vehicles(data, values)
        elif self._are_alts and not isinstance(data, Holdings):
            values = data.by_alt(values, 0.0)
        return np.broadcast_to(values.reshape(len(data), -1), (len(data), len(self._kinds)))

    def _mean_of_own_vehicles(self, data: Holdings, values: Array) -> Array:
        """Average over a household's vehicles of each kind, by distance; where it has none, over everyone's."""
        kinds = len(self._kinds) if self._are_alts else 1
        kind = np.zeros(len(values), dtype=np.int64)
        if self._are_alts:
            kind = linking.kind_positions(data.vehicles, data.settings["kind"], data.alts)
        known = ~np.isnan(values) & (kind >= 0)
        driven = data.distances > 0
        distance = np.where(driven, data.distances, data.distances[driven].mean() if driven.any() else 1.0)[known]
        cell = (data.owner * kinds + kind)[known]
        amounts, distances = (
            np.bincount(cell, part, len(data) * kinds).reshape(-1, kinds)
            for part in (values[known] * distance, distance)
        )
        with np.errstate(invalid="ignore"):
            return np.where(distances > 0, amounts / distances, (data.weights @ amounts) / (data.weights @ distances))


def energies(economy: object) -> set[int]:
    """Find which of litres and kWh a fuel economy names, whether or not the data have such vehicles."""
    entries = [] if economy is None else economy.values() if isinstance(economy, Mapping) else [economy]
    return {basis for entry in entries for _, basis, _, _ in _economies(entry)}


def _economies(given: object) -> Iterator[tuple[str, int, float, int]]:
    """Read each figure as an expression, what it uses, and the size and power that give the use in a kilometre."""
    for text in given if isinstance(given, list | tuple) else [given]:
        source, unit = amount_and_unit(text, "'25 mpg', '0.2 kWh/km' or 'litres in L/100km'")
        above, below, size = ratio(unit)
        if {above, below} not in ({"km", "litre"}, {"km", "kWh"}):
            raise DataError(f"{unit!r} is not a unit of fuel economy. Give one such as 'mpg', 'L/100km' or 'kWh/km'.")
        power, used = (1, above) if below == "km" else (-1, below)
        yield source, BASES.index(used), size**power, power


def _alike_once(values: Array) -> Array:
    return values[:1] if (values == values[:1]).all() else values
