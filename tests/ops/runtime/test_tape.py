"""A tape gives what PyTensor's own linker does, and any graph that it cannot run still compiles."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

from bayeschoice.ops.maths.indexing import take
from bayeschoice.ops.runtime.compilation import c_mode, compile_graph
from bayeschoice.ops.runtime.kernel import as_shared
from bayeschoice.ops.runtime.tape import Tape

GRAPHS = {
    "arithmetic": lambda x: (x * x * 3 - x / (1 + x**2) + pt.sqr(x) - pt.reciprocal(2 + pt.exp(x))) * x.sum(),
    "tails": lambda x: pt.softplus(300 * x) + pt.sigmoid(300 * x) + pt.tanh(300 * x),
    "logs": lambda x: pt.log(1 + x * x) + pt.log1p(pt.sqrt(1 + x * x)),
    "choices": lambda x: pt.switch(x > 0.3, x, -x) + pt.maximum(x, 0.1) + (x <= -1) * x,
    "shapes": lambda x: pt.exp(take(x, [[0, 1], [2, 2], [1, 0]])).reshape((-1,)) + pt.zeros_like(x).sum(),
    "a kernel": lambda x: take(x, [2, 0], [1.5, -2.0]) * as_shared([3.0, 4.0]),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_values_and_gradients_at_any_length(name):
    x = pt.dvector()
    outputs = [value := GRAPHS[name](x), pt.grad(value.sum(), x)]
    tape, plain = compile_graph([x], outputs), pytensor.function([x], outputs, mode="FAST_COMPILE")
    assert isinstance(tape, Tape)
    for length in (3, 10_000, 5, 5):
        at = np.random.default_rng(length).normal(size=length)
        for ours, theirs in zip(tape(at), plain(at), strict=True):
            assert_allclose(ours, theirs, rtol=1e-11, atol=1e-13, strict=True)


def test_results_belong_to_the_caller_and_a_copy_has_its_own_storage():
    x, scale = pt.dvector(), as_shared([2.0, 3.0])
    tape = compile_graph([x], [x * scale])
    first, other = tape(np.ones(2))[0], tape.copy()
    scale.set_value(np.array([1.0, 1.0, 5.0]))
    tape.reread()
    assert tape(np.ones(3))[0].tolist() == [1, 1, 5]
    del tape
    assert first.tolist() == other(np.ones(2))[0].tolist() == [2, 3]


def test_shapes_that_disagree_are_refused():
    x = pt.dvector()
    for graph in (x + as_shared([1.0, 2.0]), x.reshape((2, 2)), take(x, [7])):
        with pytest.raises(ValueError, match=r"shape|range"):
            compile_graph([x], [graph])(np.ones(3))


def test_an_input_of_another_rank_is_refused():
    x, y, z = pt.dmatrix(), pt.dmatrix(), pt.dscalar()
    with pytest.raises(ValueError, match="shape"):
        compile_graph([x, y], [x + y])(np.ones((3, 400)), np.ones(3))
    with pytest.raises(ValueError, match="shape"):
        compile_graph([z], [pt.stack([z, z])])(np.ones(0))


def test_a_shape_too_large_to_count_is_refused():
    x = pt.dvector()
    with pytest.raises((ValueError, MemoryError)):
        compile_graph([x], [x.reshape(as_shared([2**40, 2**40], "int64"), ndim=2)])(np.ones(3))


def test_an_array_that_is_not_aligned_is_read_safely():
    x, at = pt.dvector(), np.zeros(80_001, np.uint8)[1:].view(float)
    at[:] = 2
    assert compile_graph([x], [x.sum()])(at)[0] == 20_000


def test_an_input_of_more_axes_than_a_tape_holds_goes_to_pytensors_linker():
    x = pt.tensor(shape=(None,) * 6)
    assert compile_graph([x], [x.shape[5] * 1.0])(np.ones((1, 1, 1, 1, 1, 3)))[0] == 3


def test_another_graph_goes_to_pytensors_linker():
    x = pt.dvector()
    function = compile_graph([x], [take(x, [1, 0]).cumsum()])
    assert not isinstance(function, Tape)
    assert function.copy()(np.array([1.0, 2.0]))[0].tolist() == [2, 3]


def test_a_kernel_refuses_bad_input_under_that_linker_too():
    x = pt.dvector()
    with pytest.raises(ValueError, match="index is out of range"):
        pytensor.function([x], take(x, [7]), mode=c_mode())(np.ones(3))
