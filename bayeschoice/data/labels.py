"""Ids and labels of any type: their order, their text, and how a user's spelling finds them."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeschoice.arrays import Array
from bayeschoice.errors import ModelError, plain, suggest

Label: TypeAlias = Hashable  # of an alternative, a kind, a period or a person: text, a number or a date


def label_text(label: object) -> str:
    """Write a label as a user would: 2.0 is "2"."""
    label = plain(label)
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def label_key(label: object) -> str:
    """Reduce a label to what two spellings of it share: 2, 2.0 and "2" agree, and so do "BEV" and "bev"."""
    return label_text(label).strip().casefold()


def factorize(values: ArrayLike | Sequence[Label]) -> tuple[Array, pd.Index]:
    """Give codes and labels, in an order that the rows' order cannot change. A missing value gets -1."""
    series = pd.Series(values)
    if isinstance(series.dtype, pd.CategoricalDtype):
        used = series.cat.remove_unused_categories().cat
        return used.codes.to_numpy(dtype=np.int64), used.categories
    codes, labels = pd.factorize(series)
    try:
        order = labels.argsort()
    except TypeError:
        order = np.argsort([f"{type(label).__name__} {label}" for label in labels])
    return np.append(np.argsort(order), -1)[codes], labels[order]


def positions(wanted: Iterable[object], labels: Sequence[object] | pd.Index) -> Array:
    """Find each wanted label among the labels, as written if it is there and else by `label_key`; -1 if absent."""
    exact = {label_text(label): position for position, label in enumerate(labels)}
    loose = {label_key(label): position for position, label in enumerate(labels)}
    return np.array([exact.get(label_text(one), loose.get(label_key(one), -1)) for one in wanted], dtype=np.int64)


def locate(wanted: Iterable[object], labels: Sequence[object] | pd.Index, what: str) -> Array:
    """Find labels as `positions` does, and refuse an absent one. ``what`` is such as "an alternative"."""
    wanted = list(wanted)
    found = positions(wanted, labels)
    for one, position in zip(wanted, found, strict=True):
        if position < 0:
            raise ModelError(f"{plain(one)!r} is not {what}. {suggest(one, labels)}")
    return found


def check_groups(groups: object, argument: str) -> dict[str, list[Label]]:
    """Check an argument that names groups of labels."""
    groups = {} if groups is None else groups
    if not isinstance(groups, Mapping) or not all(isinstance(one, list | tuple) and one for one in groups.values()):
        raise ModelError(f"{argument} cannot be {groups!r}. Give a dict such as {{'new': ['hev', 'bev']}}.")
    return {str(name): list(members) for name, members in groups.items()}
