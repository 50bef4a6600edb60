"""Units of distance, fuel and emissions. Inside the package they are kilometres, litres, kWh and grams."""

import re

from bayeschoice.errors import DataError

KM_A_MILE = 1.609344
LITRES_A_GALLON = 3.785411784  # the US gallon
MEASURES: dict[str, tuple[str, float]] = {
    "mi|miles?": ("km", KM_A_MILE),
    "km|kilomet(?:re|er)s?": ("km", 1.0),
    "gal|gallons?": ("litre", LITRES_A_GALLON),
    "l|lit(?:re|er)s?": ("litre", 1.0),
    "kwh": ("kWh", 1.0),
    "wh": ("kWh", 1e-3),
    "mwh": ("kWh", 1e3),
    "days?": ("day", 1.0),
    "g|grams?": ("g", 1.0),
    "mg": ("g", 1e-3),
    "kg": ("g", 1e3),
    "lbs?": ("g", 453.59237),
}


def measure(unit: object) -> tuple[str, float]:
    """Read a unit such as "mile" or "100 km" as what it measures, and its size; ("", 0) if it is none."""
    found = re.fullmatch(r"([1-9]\d{0,8})? *([a-z]+)", str(unit).strip().lower().replace(",000", "000"))
    for pattern, (basis, size) in MEASURES.items():
        if found and re.fullmatch(pattern, found[2]):
            return basis, size * int(found[1] or 1)
    return "", 0.0


def ratio(unit: object) -> tuple[str, str, float]:
    """Read a unit such as "g/mile" as what is above, what is below, and its size."""
    text = re.sub(r"\bmpg\b", "mile/gallon", str(unit).lower()).replace(" per ", "/")
    above, _, below = text.partition("/")
    (top, top_size), (bottom, bottom_size) = measure(above), measure(below)
    return (top, bottom, top_size / bottom_size) if top and bottom else ("", "", 0.0)


def kilometres_in(unit: object) -> float:
    """Measure a unit of distance."""
    basis, size = measure(unit)
    if basis != "km":
        raise DataError(f"{unit!r} is not a unit of distance. Give 'mile', 'km', or a multiple such as '1000 miles'.")
    return size


def amount_and_unit(text: object, example: str) -> tuple[str, str]:
    """Split "25 mpg" or "city_mpg in mpg" into a number or expression, and its unit."""
    found = re.fullmatch(r"(.+) in ([\w /,]+)", str(text).strip()) or re.fullmatch(
        r"(\d*\.?\d+(?:[eE][-+]?\d+)?) *([A-Za-z][\w /]*)", str(text).strip()
    )
    if found is None:
        raise DataError(f"{text!r} must be a number and its unit, or a column 'in' its unit. Write it as {example}.")
    return found[1], found[2]
