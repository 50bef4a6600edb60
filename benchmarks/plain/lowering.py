"""Writes our small ops, and the Bellman equation, as plain PyTensor. Priors and dynamic utilities are made of these."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import io_toposort

from bayeschoice.ops.dynamic.network import NETWORK_INPUTS, Network
from bayeschoice.ops.runtime.kernel import Kernel


def lowered(output, inputs, sweeps=0):
    """Give the same graph with its data as constants, and no custom op. Value iteration takes ``sweeps`` sweeps."""
    new = {}

    def plain(variable):
        return (
            pt.constant(variable.get_value()) if isinstance(variable, SharedVariable) else new.get(variable, variable)
        )

    for node in io_toposort(inputs, [output]):
        given = [plain(variable) for variable in node.inputs]
        if isinstance(node.op, Kernel):
            named = {name: getattr(one, "data", one) for name, one in zip(node.op.inputs, given, strict=True)}
            found = _FORMS[type(node.op).__name__](**named, sweeps=sweeps)
            new |= {old: found.get(name) for name, old in zip(node.op.outputs, node.outputs, strict=True)}
        else:
            new |= zip(node.outputs, node.op.make_node(*given).outputs, strict=True)
    return new[output]


def _correlations(entries, direct, variables, **_):
    size, partials, factor, found = len(variables), iter(range(len(direct))), {}, []
    for i in range(size):
        rest = 1.0
        for j in range(i):
            partial = entries[next(partials)]
            factor[i, j], rest = partial * pt.sqrt(rest), rest * (1 - partial**2)
            found.append(sum(factor[i, k] * factor[j, k] for k in range(j + 1)))
        factor[i, i] = pt.sqrt(rest)
    return {"correlations": pt.stack(found)}


def _bellman(utility, discount, parts, weights, taken, type_starts, sweeps, **shape):
    """Iterate on the values, and differentiate through the iterations. Arrays are (nodes or actions, types)."""
    network = Network(**{name: shape[name] for name in NETWORK_INPUTS})
    moves, node_of, types = network.moves(float(discount)).tocoo(), network.node_of, len(type_starts) - 1
    now, zeros = pt.maximum(utility.T, -1e3)[parts].sum(axis=1), pt.constant(np.zeros((network.nodes, types)))

    def worth(value, now):
        return pt.inc_subtensor(now[moves.row], moves.data[:, None] * value[moves.col])

    def sweep(value, now):
        sums = pt.inc_subtensor(zeros[node_of], pt.exp(worth(value, now) - value[node_of]))
        return pt.specify_shape(value + pt.log(sums), zeros.type.shape)

    value = pytensor.scan(sweep, outputs_info=zeros, non_sequences=now, n_steps=sweeps, return_updates=False)[-1]
    logs = worth(value, now) - sweep(value, now)[node_of]
    pointwise = logs[taken, np.repeat(np.arange(types), np.diff(type_starts))]
    return {"total": (weights * pointwise).sum(), "pointwise": pointwise}


_FORMS = {
    "Take": lambda values, index, scales, **_: {"result": pt.as_tensor(values)[index] * scales},
    "AddAt": lambda base, values, index, scales, **_: {
        "result": pt.inc_subtensor(pt.as_tensor(base)[index], values * scales)
    },
    "Linear": lambda columns, coefficients, **_: {"product": pt.dot(coefficients, columns)},
    "CorrelationFactor": _correlations,
    "BellmanLikelihood": _bellman,
}
