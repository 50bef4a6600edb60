import numpy as np
import pytest
from scipy.special import logsumexp

from bayeschoice.ops.dynamic.bellman import BellmanLikelihood, BellmanSolution
from bayeschoice.ops.dynamic.network import Network, NetworkFlows
from tests.support.kernels import assert_gradient, assert_matches_reference


def dense_network(moves):
    """A network from moves[state, action, next state]."""
    states, actions, _ = moves.shape
    flat = moves.reshape(-1, states)
    action, target = np.nonzero(flat)
    node = np.repeat(np.arange(states), actions)
    return Network.from_lists(states, node, np.ones(len(node)), action, target, flat[action, target])


def random_moves(rng, states=9, actions=3):
    moves = rng.random((states, actions, states)) ** 6
    moves[moves < 0.05 * moves.max(axis=2, keepdims=True)] = 0
    return moves / moves.sum(axis=2, keepdims=True)


def problem(moves, utility, discount):
    parts = np.arange(utility[0].size)[:, None]
    flat = utility.reshape(len(utility), -1)
    return {**dense_network(moves).arrays(), "utility": flat, "discount": discount, "parts": parts}


def staged_likelihood(discount, spread=1.0, types=11):
    """Nodes 0 to 2 are second stages; utilities share slots; one slot bars its actions to one type."""
    rng = np.random.default_rng(1)
    network = dense_network(random_moves(rng))
    ends_period = np.where((network.node_of > 2) & (np.arange(27) % 3 == 0), 0, 1)
    within = np.repeat(ends_period == 0, np.diff(network.link_starts))
    parts = rng.integers(1, 8, (27, 2))
    parts[[4, 11], 0] = 0
    utility = spread * rng.normal(size=(types, 8))
    utility[1, 0] = -np.inf
    return {
        **network.arrays(),
        "ends_period": ends_period,
        "target": np.where(within, network.target % 3, network.target),
        "utility": utility,
        "discount": discount,
        "parts": parts,
        "weights": rng.random(6 * types),
        "taken": rng.integers(12, 27, 6 * types),
        "type_starts": 6 * np.arange(types + 1),
    }


@pytest.mark.parametrize("discount", [0.0, 0.7, 0.97])
def test_values_agree_with_value_iteration(discount):
    rng = np.random.default_rng(0)
    moves, utility = random_moves(rng), rng.normal(size=(6, 9, 3))
    value = np.zeros((6, 9))
    for _ in range(1200):
        worth = utility + discount * np.einsum("san,tn->tsa", moves, value)
        value = np.logaddexp.reduce(worth, axis=2)
    found = BellmanSolution().evaluate(**problem(moves, utility, discount))
    np.testing.assert_allclose(found["value"], value, rtol=0, atol=1e-9)
    np.testing.assert_allclose(found["probability"], np.exp(worth - value[..., None]).reshape(6, -1), atol=1e-10)
    for lanes in (2, 8):
        assert_matches_reference(BellmanSolution(lanes), problem(moves, utility, discount), atol=1e-10)


@pytest.mark.parametrize(("discount", "spread"), [(0.0, 1), (0.9, 1), (0.9, 300), (0.999, 1)])
def test_gradient(discount, spread):
    arrays = staged_likelihood(discount, spread)
    for lanes in (2, 8):
        assert_matches_reference(BellmanLikelihood(lanes), arrays, rtol=1e-7, atol=1e-7)
    assert_gradient(BellmanLikelihood(), arrays, rtol=1e-5, atol=1e-5)


def test_a_slow_random_walk_converges_near_a_discount_of_one():
    states = 400
    steps = [np.eye(states, k=k) for k in (-1, 1)]
    moves = np.stack([0.55 * steps[0] + 0.45 * steps[1], 0.45 * steps[0] + 0.55 * steps[1]], axis=1)
    moves += (1 - moves.sum(axis=2))[..., None] * np.eye(states)[:, None]
    utility = np.sin(np.arange(states) / 20)[None, :, None] * [0.01, 0.012]
    value = BellmanSolution().evaluate(**problem(moves, utility, 0.9999))["value"][0]
    np.testing.assert_allclose(logsumexp(utility[0] + 0.9999 * moves @ value, axis=1), value, rtol=0, atol=1e-9)


@pytest.mark.parametrize("run", [BellmanLikelihood().evaluate, BellmanLikelihood().evaluate_reference])
def test_no_solution_gives_no_likelihood(run):
    for discount in (1.0, 1 - 1e-15):
        assert np.isnan(run(**staged_likelihood(discount))["total"])
    for poison in (np.nan, np.inf):
        arrays = staged_likelihood(0.9)
        arrays["utility"][2, 3] = poison
        found = run(**arrays)
        assert np.isnan(found["total"])
        assert np.isnan(found["d_utility"][2]).all()
        np.testing.assert_array_equal(np.isnan(found["pointwise"]), np.arange(6 * len(arrays["utility"])) // 6 == 2)


@pytest.mark.parametrize("name", ["target", "parts", "taken", "type_starts", "link_starts", "action_starts"])
def test_bad_indices_are_refused(name):
    arrays = staged_likelihood(0.9)
    with pytest.raises(ValueError, match=f"{name} is out of range"):
        BellmanLikelihood().evaluate(**{**arrays, name: arrays[name] + 100})


def test_merging_keeps_every_value():
    rng = np.random.default_rng(2)
    moves = np.kron(random_moves(rng, 5, 2), np.eye(2)[:, None, :])  # two copies of each state that never mix
    network, parts = dense_network(moves), np.repeat(np.arange(10).reshape(5, 2), 2, axis=0).reshape(-1, 1)
    smaller, renumbered, kept = network.merged(parts)
    assert smaller.nodes == 5
    given = {"utility": rng.normal(size=(1, 10)), "discount": 0.9}
    whole = BellmanSolution().evaluate(**network.arrays(), parts=parts, **given)["value"]
    merged = BellmanSolution().evaluate(**smaller.arrays(), parts=parts[kept], **given)["value"]
    np.testing.assert_allclose(merged[:, renumbered], whole, atol=1e-9)
    parts[0] = 9
    assert network.merged(parts)[0].nodes == 10


@pytest.mark.parametrize("periodic", [False, True])
def test_flows_agree_with_powers_of_the_transition_matrix(periodic):
    rng = np.random.default_rng(3)
    moves = np.repeat(np.roll(np.eye(9), 1, axis=1)[:, None], 3, axis=1) if periodic else random_moves(rng)
    probability, start = rng.dirichlet(np.ones(3), (5, 9)), rng.dirichlet(np.ones(9), 5)
    arrays = {
        **dense_network(moves).arrays(),
        "probability": probability.reshape(5, -1),
        "start": start,
        "amounts": np.tile(np.eye(9), (5, 1, 1)),
        "tally": np.arange(27) // 3,
        "settled": [0, 0, 0, 1],
    }
    chain = np.einsum("tsa,san->tsn", probability, moves)
    expected = np.stack([np.einsum("ts,tsn->tn", start, np.linalg.matrix_power(chain, n)) for n in (0, 1, 2, 9999)], 1)
    if periodic:
        expected[:, 3] = 1 / 9
    np.testing.assert_allclose(NetworkFlows().evaluate(**arrays)["totals"], expected, atol=1e-8)
    for lanes in (2, 8):
        assert_matches_reference(NetworkFlows(lanes), arrays, atol=1e-8)
