"""Reading the tensors that a user gives as a model's parameters and as its offset."""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant, Variable

from bayeschoice.arrays import Tensor
from bayeschoice.data.base import Data
from bayeschoice.data.choices.choices import Choices
from bayeschoice.errors import ModelError, listing
from bayeschoice.inference.abilities import Offsets
from bayeschoice.inference.parameters.space import ParameterSpace, find_name
from bayeschoice.inference.problem import Problem


def parameter_vector(space: ParameterSpace, params: Mapping[str, Tensor] | Tensor) -> Tensor:
    """Stack a dict of scalars in the order of the parameters, or check a vector that is in that order already."""
    if not hasattr(params, "items"):
        vector = _tensor(params, "params")
        if (shape := _shape(vector)) != (len(space.names),):
            raise ModelError(
                f"params has the shape {shape}, and the model has {len(space.names)} parameters, any fixed ones "
                f"included: {listing(space.names, 20)}. Give them in that order, or as a dict by name."
            )
        return vector
    entries: list[Tensor] = [
        None if free else value for value, free in zip(space.defaults(), space.is_free, strict=True)
    ]
    for name, given in params.items():
        position = find_name(name, space.names, "params")
        if not space.is_free[position] and (isinstance(given, Variable) or given != entries[position]):
            raise ModelError(f"{name!r} is fixed at {entries[position]:g} in this model. Leave it out of params.")
        if (shape := _shape(entry := _tensor(given, f"params[{name!r}]"))) not in ((), (1,)):
            raise ModelError(
                f"params[{name!r}] has the shape {shape}, and a parameter is one number. For what differs between "
                "people, use offset=; for groups, call observe once for each."
            )
        entries[position] = entry.sum()
    if absent := [name for name, entry in zip(space.names, entries, strict=True) if entry is None]:
        raise ModelError(f"params has no value for {listing(absent, 20)}. Add them.")
    return pt.stack(entries)


def offset_vector(problem: Problem, data: Data, offset: Tensor) -> Tensor:
    """Give an offset as (units, utilities), flattened."""
    labels, tensor = Offsets[Data].of(problem).offset_labels(data), _tensor(offset, "offset")
    shape, wanted = _shape(tensor), (len(data), len(labels))
    if isinstance(data, Choices) and shape == (len(data.table),):
        return pt.zeros(wanted)[data.case, data.alt.codes].set(tensor).flatten()
    if shape not in (wanted, wanted[1:], (1, len(labels))):
        rows = f", or ({len(data.table)},) for the rows of data.table" if isinstance(data, Choices) else ""
        raise ModelError(
            f"offset has the shape {shape}. Give {wanted}: a row for each {data.unit} in the order of data.units, and "
            f"a column for each of {listing(labels, 10)}{rows}."
        )
    return pt.broadcast_to(pt.specify_shape(tensor, shape), wanted).flatten()


def _tensor(value: object, what: str) -> Tensor:
    try:
        tensor = pt.as_tensor(value if isinstance(value, Variable | list | tuple) else np.asarray(value))
        is_finite = not isinstance(tensor, Constant) or np.isfinite(tensor.data).all()
    except (TypeError, ValueError, NotImplementedError):
        raise ModelError(f"{what} cannot be {value!r}. Give numbers or PyTensor tensors.") from None
    if not is_finite:
        raise ModelError(f"{what} has a value that is missing or infinite. Give finite numbers.")
    return pt.cast(tensor, "float64")


def _shape(tensor: Tensor) -> tuple[int, ...]:
    if None not in tensor.type.shape:
        return tuple(tensor.type.shape)
    return tuple(tensor.shape.eval(mode=Mode(linker="py", optimizer="fast_compile")).tolist())
