"""A costly function of two numbers, worked out on a lattice and interpolated for a whole population."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from bayeschoice.arrays import Array

_MARGIN = 6  # nodes beyond the points; the error of a spline's end falls by a factor of 3.7 at each


def on_lattice(
    function: Callable[[Array, Array], Array], first: Array, second: Array, steps: tuple[float, float]
) -> Array:
    """Evaluate a positive function whose log is smooth, by a cubic spline where that takes fewer evaluations."""
    points = np.broadcast_arrays(first, second)
    axes = [lattice_axis(values, step) for values, step in zip(points, steps, strict=True)]
    if not axes[0][1] * axes[1][1] < points[0].size:
        return function(*points)
    rows, columns = (step * (start + np.arange(size)) for (start, size), step in zip(axes, steps, strict=True))
    places = [values / step - start for values, step, (start, _) in zip(points, steps, axes, strict=True)]
    return interpolated(function(rows[:, None], columns), places)


def lattice_axis(values: Array, step: float) -> tuple[float, float]:
    """Give the first node, in steps from 0, and the number of nodes that cover some values."""
    if not values.size:
        return 0.0, 1.0
    first = np.floor(values.min() / step) - _MARGIN
    return first, np.ceil(values.max() / step) + _MARGIN + 1 - first


def interpolated(table: Array, places: list[Array]) -> Array:
    """Read a table of positive numbers between its nodes, by a cubic spline of their logs."""
    return np.exp(ndimage.map_coordinates(np.log(np.clip(table, 1e-300, 1e300)), places, order=3, mode="mirror"))
