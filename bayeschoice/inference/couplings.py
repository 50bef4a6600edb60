"""Parameters that are sampled in one form and reported in another."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from bayeschoice.arrays import Array, Tensor
from bayeschoice.inference.priors import Parameter, bounded
from bayeschoice.ops.correlation import CorrelationFactor, factorise
from bayeschoice.ops.indexing import take


class Coupling(ABC):
    """A change of variables over some parameters.

    Their default priors, bounds and starts are those of the sampled form. An entry that the user fixes, or gives a
    prior, is marked ``direct``: it is in its reported form already, and must pass through unchanged.
    """

    names: Sequence[str]

    @abstractmethod
    def reported(self, sampled: Array, direct: Array) -> Array:
        """Map (..., entries) to the reported form. Complex input must work: derivatives are taken by complex steps."""

    @abstractmethod
    def sampled(self, reported: Array, direct: Array) -> Array:
        """Map one vector back."""

    @abstractmethod
    def graph(self, sampled: Tensor, direct: Array) -> Tensor:
        """Do what `reported` does, to a symbolic vector."""


class Correlations(Coupling):
    """A correlation matrix with an LKJ prior, sampled as partial correlations.

    Put ``parameters`` in a block, and the object itself among the couplings. ``eta`` above 1 favours weak correlation.
    """

    def __init__(self, labels: Sequence[str], eta: float = 2.0) -> None:
        self.size = len(labels)
        self.rows, self.columns = np.tril_indices(self.size, -1)
        self.names = [f"corr({labels[j]}, {labels[i]})" for i in range(self.size) for j in range(i)]
        shapes = eta + (self.size - 2 - self.columns) / 2
        self.parameters: list[Parameter] = [
            bounded(name, -1.0, 1.0, alpha=shape, beta=shape) for name, shape in zip(self.names, shapes, strict=True)
        ]

    def reported(self, sampled: Array, direct: Array) -> Array:
        """Turn partial correlations into correlations."""
        return factorise(sampled, direct, self.size)[0]

    def sampled(self, reported: Array, direct: Array) -> Array:
        """Turn correlations into partial correlations."""
        factor = self.factor(reported)
        rest = np.cumsum(factor[:, ::-1] ** 2, axis=1)[:, ::-1]
        return np.where(direct, reported, factor[self.rows, self.columns] / np.sqrt(rest[self.rows, self.columns]))

    def graph(self, sampled: Tensor, direct: Array) -> Tensor:
        """Turn partial correlations into correlations."""
        return self._apply(sampled, direct)["correlations"]

    def factor(self, correlations: Array) -> Array:
        """Give the Cholesky factor (size, size) of the matrix with these correlations; NaN if there is none."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return factorise(np.asarray(correlations, dtype=float), np.ones(len(self.names), bool), self.size)[1]

    def factor_graph(self, correlations: Tensor, rows: Array, columns: Array) -> Tensor:
        """Give some entries of that factor, symbolically. ``*np.indices((size, size))`` asks for the matrix."""
        return take(self._apply(correlations, np.ones(len(self.names)))["factor"], rows * self.size + columns)

    def _apply(self, entries: Tensor, direct: Array) -> dict[str, Tensor]:
        return CorrelationFactor().apply(entries=entries, direct=direct, variables=np.arange(self.size))
