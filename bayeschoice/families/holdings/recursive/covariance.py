"""Covariances that differ by period, pooled towards a shared one.

With the shared covariance ``L L'``, a period's is ``L (I + D) (I + D)' L'``. The shifts ``D`` are lower triangular and
sum to 0 over the periods. Any shifts give a valid covariance, and as the first is 0, the probit keeps its scale.
"""

from collections.abc import Sequence

import numpy as np

from bayeschoice.arrays import Array, Tensor
from bayeschoice.families.common.normal_errors import Covariance
from bayeschoice.inference.parameters import priors
from bayeschoice.inference.parameters.space import Symbols, Values
from bayeschoice.inference.parameters.transforms import Transform
from bayeschoice.ops.maths.indexing import add_at, take
from bayeschoice.ops.normal.correlation import factorise

VARIATION = "variation"
TYPICAL_VARIATION = 0.15


class Pooling(Transform):
    """Shifts that are normal with the sd ``variation``, given that they sum to 0; sampled as standard normals.

    The first entry is that sd. Each kind of shift then has one entry for every period but the last.
    """

    def __init__(self, names: Sequence[str], periods: int) -> None:
        self.names = list(names)
        self._kind = (np.arange(len(names)) - 1) // (periods - 1) + 1
        self._same = (self._kind[:, None] == self._kind).astype(float)
        self._pull = (1 - periods**-0.5) / (periods - 1)  # I - pull * 11' is the root of I - 11' / periods

    def _pooled(self, direct: Array) -> Array:
        return ~direct & (self._kind > 0)

    def reported(self, sampled: Array, direct: Array) -> Array:
        """Centre the shifts and scale them."""
        pooled = self._pooled(direct)
        return np.where(pooled, sampled[..., :1] * (sampled - self._pull * (sampled * pooled) @ self._same), sampled)

    def sampled(self, reported: Array, direct: Array) -> Array:
        """Undo `reported`."""
        pooled = self._pooled(direct)
        sums = (reported * pooled) @ self._same / (1 - self._pull * pooled @ self._same)
        return np.where(pooled, (reported + self._pull * sums) / reported[0], reported)

    def graph(self, sampled: Tensor, direct: Array) -> Tensor:
        """Centre the shifts and scale them."""
        pooled, every = self._pooled(direct), np.arange(len(self.names))
        sums = add_at(np.zeros(self._kind[-1] + 1), self._kind, sampled, pooled)
        centred = add_at(sampled, every, take(sums, self._kind), -self._pull)
        return add_at(take(sampled, every, ~pooled), every, centred * take(sampled, 0 * every), pooled)


class PeriodCovariances:
    """The covariance of each period that has its own, and last the shared one, which serves all other periods.

    Parameters
    ----------
    labels : list of str
        The probit's differenced equations, and then the regression.
    scale : float
        The regression's typical sd.
    steps, periods
        The steps that have their own covariance, in order, and their labels: none, or at least two.
    """

    def __init__(self, labels: Sequence[str], scale: float, steps: Array, periods: Sequence[str]) -> None:
        self.size = size = len(labels)
        self.shared = Covariance(labels, [None, *[1.0] * (size - 2), scale], size - 1)
        self.blocks, self._steps, self._periods = dict(self.shared.blocks), steps, periods
        self.transforms: list[Transform] = [self.shared.correlations]
        self._rows, self._columns = (index[1:] for index in np.tril_indices(size))
        if len(steps):
            kinds = [
                labels[i] if i == j else f"{labels[j]}, {labels[i]}"
                for i, j in zip(self._rows, self._columns, strict=True)
            ]
            shifts = [priors.real(f"shift({kind})[{period}]", 1.0) for kind in kinds for period in periods[:-1]]
            self.blocks |= {VARIATION: [priors.lognormal(VARIATION, TYPICAL_VARIATION, 0.7)], "shift": shifts}
            self.transforms.append(Pooling([VARIATION, *(shift.name for shift in shifts)], len(steps)))

    def versions(self, steps: Array) -> Array:
        """Say which covariance holds at each step."""
        return np.where(np.isin(steps, self._steps), np.searchsorted(self._steps, steps), len(self._steps))

    def factors(self, values: Values) -> Array:
        """Give a root of each covariance, (..., versions, equations, equations), for one draw or many."""
        pairs, draws = values["correlation"], values["correlation"].shape[:-1]
        shared = factorise(pairs, np.ones(pairs.shape[-1], bool), self.size)[1]
        shared[..., 1:, :] *= values["sd"][..., None]
        moved = np.tile(np.eye(self.size), (*draws, len(self._steps) + 1, 1, 1))
        if len(self._steps):
            shifts = values["shift"].reshape(*draws, len(self._rows), -1).swapaxes(-1, -2)
            moved[..., :-2, self._rows, self._columns] += shifts
            moved[..., -2, self._rows, self._columns] -= shifts.sum(axis=-2)
        return shared[..., None, :, :] @ moved

    def matrices(self, values: Values) -> Array:
        """Give the covariances, in the shape of `factors`."""
        factors = self.factors(values)
        return factors @ factors.swapaxes(-1, -2)

    def graph(self, values: Symbols) -> Tensor:
        """Give the covariances symbolically."""
        if not len(self._steps):
            return self.shared.graph(values)
        size, count = self.size, len(self._steps)
        cells = np.arange((count + 1) * size**2).reshape(-1, size, size)
        rows, columns = np.indices((size, size)).reshape(2, -1)
        sd = add_at(np.arange(size) == 0, np.arange(1, size), values["sd"])
        shared = take(sd, rows) * self.shared.correlations.factor_graph(values["correlation"], rows, columns)
        shifted = cells[:, self._rows, self._columns]
        moved = add_at(np.tile(rows == columns, count + 1), shifted[:-2].T.ravel(), values["shift"])
        moved = add_at(moved, np.repeat(shifted[-2], count - 1), values["shift"], -1.0)
        version, i, j, k = np.indices((*cells.shape, size)).reshape(4, -1)
        zeros, sums = np.zeros(cells.size), cells[version, i, j]
        factors = add_at(zeros, sums, take(shared, cells[0, i, k]) * take(moved, cells[version, k, j]))
        products = take(factors, cells[version, i, k]) * take(factors, cells[version, j, k])
        return take(add_at(zeros, sums, products), cells)

    def derived(self, draws: Values) -> dict[str, Array]:
        """Give each period's own sds and correlations."""
        if not len(self._steps):
            return {}
        matrices, pairs = self.matrices(draws), self.shared.correlations
        sds = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
        correlations = matrices[..., pairs.rows, pairs.columns] / (sds[..., pairs.rows] * sds[..., pairs.columns])
        found = np.concatenate([sds[..., 1:], correlations], axis=-1)
        return {
            f"{name}[{period}]": found[:, version, position]
            for position, name in enumerate([*(sd.name for sd in self.blocks["sd"]), *pairs.names])
            for version, period in enumerate(self._periods)
        }
