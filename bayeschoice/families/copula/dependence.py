"""Each alternative's copula, with Kendall's tau as its parameter: priors, ranges, and what a value means."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.arrays import Array
from bayeschoice.data.labels import label_text, locate
from bayeschoice.errors import ModelError, listing, plain
from bayeschoice.families.copula.copulas import Copula
from bayeschoice.inference.parameters.priors import Parameter, bounded
from bayeschoice.inference.parameters.space import ParameterSpace
from bayeschoice.inference.parameters.transforms import Transform
from bayeschoice.ops.copula.families import Family

_SLIGHT = 0.02  # a tau that makes no practical difference
_NEAR_THE_END = 0.15  # further off, a one-sided posterior only shows that the data say little


class Dependence:
    """The copulas of the alternatives that have a distance. ``dependent`` lists those that have a tau."""

    def __init__(self, given: str | Mapping[Any, str], alts: pd.Index) -> None:
        if isinstance(given, Mapping):
            names = dict(zip(locate(given, alts, "an alternative that has a distance"), given.values(), strict=True))
            if absent := [alt for k, alt in enumerate(alts) if k not in names]:
                raise ModelError(f"copula names none for {listing(absent)}. Add one, such as 'independent'.")
        else:
            names = dict.fromkeys(range(len(alts)), given)
        self.copulas = [Copula.named(names[k]) for k in range(len(alts))]
        self.dependent = np.flatnonzero([copula.family != Family.INDEPENDENT for copula in self.copulas])
        self._named = {label_text(alts[k]): self.copulas[k] for k in self.dependent}

    def space(
        self,
        blocks: Mapping[str, Sequence[Parameter]],
        transforms: Sequence[Transform],
        priors: Mapping[str, object],
        fixed: Mapping[str, float],
    ) -> ParameterSpace:
        """Add the block "tau" to the others, in a space that also takes a value as theta."""
        taus = [_tau(f"tau[{label}]", copula) for label, copula in self._named.items()]
        return _Space(self, {**blocks, "tau": taus}, transforms, priors, fixed)

    def taus(self, block: Array) -> Array:
        """Give every equation's tau."""
        taus = np.zeros(len(self.copulas))
        taus[self.dependent] = block
        return taus

    def thetas(self, draws: Array) -> dict[str, Array]:
        """Give each copula's own parameter."""
        return {f"theta[{label}]": copula.theta(draws[:, n]) for n, (label, copula) in enumerate(self._named.items())}

    def as_taus(self, given: Mapping[str, float]) -> dict[str, float]:
        """Refuse a tau or a theta that is out of its family's range, and turn each theta into a tau."""
        found = dict(given)
        spellings = {"".join(str(name).split()): name for name in found}
        for label, copula in self._named.items():
            tau, theta = (spellings.get("".join(f"{kind}[{label}]".split())) for kind in ("tau", "theta"))
            if tau and theta:
                raise ModelError(f"{tau!r} and {theta!r} are one parameter in two forms. Give one of them.")
            if tau:
                _check(tau, found[tau], copula, copula.tau_range, (-1, 1))
            if theta:
                _check(theta, found[theta], copula, copula.theta_range, (-1, 1) * (copula.family == Family.GAUSSIAN))
                found[f"tau[{label}]"] = float(copula.tau(found.pop(theta)))
        return found

    def meanings(self, draws: Array) -> dict[str, str]:
        """Say which way each dependence points, and how surely."""
        words = {}
        for (label, copula), taus in zip(self._named.items(), draws.T, strict=True):
            more, direction = np.mean(taus < 0), "more" if np.median(taus) < 0 else "less"
            if abs(np.median(taus)) < _SLIGHT:
                words[f"tau[{label}]"] = f"those who favour {label} drive it about as much as others would"
            else:
                doubt = ", but the sign is in doubt" if 0.025 < more < 0.975 else ""
                words[f"tau[{label}]"] = f"those who favour {label} drive it {direction}{doubt}"
            words[f"theta[{label}]"] = f"the {copula.name} copula's own parameter"
        return words

    def cautions(self, draws: Array) -> list[str]:
        """Warn of taus that the data press against the end of their family's range."""
        pressed = []
        for (label, copula), taus in zip(self._named.items(), draws.T, strict=True):
            gap = np.abs(taus.mean() - np.array(copula.tau_range)).min()
            # Draws that pile up at a bound have a mean about one sd from it; a half-normal's is 1.32.
            if np.ptp(taus) > 0 and gap < min(1.4 * taus.std(), _NEAR_THE_END):
                pressed.append(f"tau[{label}]")
        message = (
            f"The data press {listing(pressed, 10)} against the end of the copula's range, where an interval is "
            "one-sided. Try 'frank', which reaches every tau, or rank_copulas()."
        )
        return [message] if pressed else []


class _Space(ParameterSpace):
    def __init__(
        self,
        dependence: Dependence,
        blocks: Mapping[str, Sequence[Parameter]],
        transforms: Sequence[Transform],
        priors: Mapping[str, object],
        fixed: Mapping[str, float],
    ) -> None:
        super().__init__(blocks, transforms, priors, dependence.as_taus(fixed))
        self._dependence = dependence
        self._spread_checked(self.start({}))

    def vector(self, params: Mapping[str, float]) -> Array:
        return self._spread_checked(super().vector(self._dependence.as_taus(params)))

    def _spread_checked(self, reported: Array) -> Array:
        if flat := [self.names[position] for position in self.blocks["sd"] if reported[position] == 0]:
            raise ModelError(f"{listing(flat)} cannot be 0, which would leave distance no density. Give a positive sd.")
        return reported


def _tau(name: str, copula: Copula) -> Parameter:
    """Give every family nearly one prior: a density of ``1 - tau**2``, over the part of it that the family reaches."""
    lowest, highest = copula.tau_range
    if copula.is_one_sided:
        return bounded(name, lowest, highest, alpha=1.5 if lowest else 1.0, beta=1.5 if highest else 1.0)
    shape = 1.0 if copula.family == Family.FGM else 2.0
    return bounded(name, lowest, highest, alpha=shape, beta=shape)


def _check(name: str, value: object, copula: Copula, ends: tuple[float, float], excluded: tuple[float, ...]) -> None:
    if (
        isinstance(value, Real)
        and np.isfinite(float(value))
        and ends[0] <= float(value) <= ends[1]
        and value not in excluded
    ):
        return
    other = f"{copula.family.name.lower()}{'' if copula.turns % 2 else 90}"
    advice = f" For the other sign, use a rotation such as {other!r}." if copula.is_one_sided else ""
    raise ModelError(
        f"{name!r} cannot be {plain(value)!r} in the {copula.name} copula. "
        f"Give a number between {ends[0]:.4g} and {ends[1]:.4g}.{advice}"
    )
