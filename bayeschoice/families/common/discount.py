"""The discount factor of a household that has a few periods in view."""

from numbers import Real

from bayeschoice.errors import ModelError
from bayeschoice.inference.parameters import priors

DISCOUNT = priors.bounded("discount", 0.0, 1.0, alpha=3.0, beta=1.5)


def checked_discount(given: object) -> float | None:
    """Read the argument ``discount``; None if it is to be estimated."""
    if isinstance(given, Real) and not isinstance(given, bool) and 0 <= float(given) <= 1:
        return float(given)
    if not (isinstance(given, str) and given == "estimate"):
        raise ModelError(f"discount cannot be {given!r}. Give a number from 0 to 1, or 'estimate'.")
    return None
