"""Distance and emissions for each vehicle, from a household's totals."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from bayeschoice.inference.outcomes import RANK, Outcome


def per_vehicle(outcomes: Mapping[str, Outcome], amounts: Collection[str]) -> dict[str, Outcome]:
    """Add ``<amount>_per_vehicle`` for some amounts, by rank where the family ranks vehicles.

    The other outcomes are summed over ranks, so that they stay those of a whole household.
    """
    added = {}
    for name in amounts:
        amount = outcomes[name]
        if RANK in amount.dims:
            amount = replace(
                _summed_to(amount, [dim for dim in amount.dims if dim != amount.adds_over]), adds_over=RANK
            )
        if f"{name}_per_vehicle" not in outcomes:
            added[f"{name}_per_vehicle"] = replace(amount, per=_summed_to(outcomes["vehicles"], amount.dims).values)
    return {name: over_ranks(outcome) for name, outcome in outcomes.items()} | added


def over_ranks(outcome: Outcome) -> Outcome:
    """Add an outcome up over a household's vehicles."""
    return _summed_to(outcome, [dim for dim in outcome.dims if dim != RANK])


def _summed_to(outcome: Outcome, kept: Collection[str]) -> Outcome:
    axes = tuple(axis for axis, dim in enumerate(outcome.dims, start=1) if dim not in kept)
    if not axes:
        return outcome
    dims = {dim: labels for dim, labels in outcome.dims.items() if dim in kept}
    return replace(outcome, values=outcome.values.sum(axis=axes), dims=dims)
