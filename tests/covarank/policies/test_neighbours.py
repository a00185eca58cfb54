from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from covarank import Categorical, Continuous, Integer, Policy
from covarank.contexts import ContextSpace
from covarank.policies.neighbours import NeighboursRule
from covarank.policies.packing import pack
from tests.support.samples import EVIDENCE

KINDS = [lambda n: Continuous(n, -4, 4), lambda n: Integer(n, 0, 8), lambda n: Categorical(n, [0, 1, 2])]


def on_a_lattice(space, size, rng):
    """Exact in binary, and crowded, so that equal distances are common."""
    return np.column_stack(
        [
            rng.integers(-16, 17, size) / 4 if isinstance(c, Continuous) else rng.integers(c.high + 1, size=size)
            for c in space.covariates
        ]
    ).astype(float)


def by_definition(space, points, labels, weights, neighbours, x):
    gaps = np.where([isinstance(c, Categorical) for c in space.covariates], points != x, points - x) * weights
    voters = labels[np.argsort((gaps**2).sum(axis=1), kind="stable")[:neighbours]].tolist()
    return max(voters, key=Counter(voters).get)


@given(
    st.lists(st.sampled_from(KINDS), min_size=1, max_size=4),
    st.sampled_from([5, 30, 64, 65, 400]),
    st.sampled_from([1, 1, 2, 5]),
    st.integers(0, 2**32),
)
def test_every_search_gives_the_vote_of_the_nearest_points(kinds, size, neighbours, seed):
    rng, space = np.random.default_rng(seed), ContextSpace([kind(f"x{j}") for j, kind in enumerate(kinds)])
    model = on_a_lattice(space, size, rng), rng.integers(3, size=size), rng.choice([0, 0.5, 1, 2], len(space))
    made = Policy(["0", "1", "2"], space, "max", NeighboursRule(space, *model, neighbours, 3), EVIDENCE)
    policy, contexts = Policy.from_json(made.to_json()), on_a_lattice(space, 60, rng)
    expected = [str(by_definition(space, *model, neighbours, x)) for x in contexts]
    rows = [space.decode(x) for x in contexts]
    assert [policy.select(row) for row in rows] == list(policy.select_batch(rows)) == expected
    scores = policy.explain(rows[0]).scores
    assert (sum(scores.values()), scores[expected[0]]) == (pytest.approx(1), max(scores.values()))


@pytest.mark.parametrize("size", [30, 300])
def test_single_and_batch_agree_off_the_lattice_and_outside_the_range(size):
    rng, space = np.random.default_rng(size), ContextSpace([Continuous("a", 1e6, 1e6 + 3), Continuous("b", -1e-4, 0)])
    points, contexts = (space.lows + (space.highs - space.lows) * rng.uniform(-0.1, 1.1, (n, 2)) for n in (size, 5_000))
    rule = NeighboursRule(space, points, rng.integers(2, size=size), np.array([1 / 3, 1e4]), 1, 2)
    policy, rows = Policy(["p", "q"], space, "max", rule, EVIDENCE), np.vstack([contexts, space.lows, space.highs])
    assert [policy.select(row) for row in rows.tolist()] == list(policy.select_batch(rows))


@pytest.mark.parametrize(
    "damage",
    [
        {"neighbours": 3},
        {"neighbours": 0},
        {"labels": pack(np.array([0, 2]))},
        {"labels": pack(np.array([0]))},
        {"points": pack(np.array([0, np.nan]))},
        {"points": "not base64"},
        {"weights": [-1.0]},
    ],
)
def test_data_that_no_training_could_produce_is_refused(damage):
    space = ContextSpace([Continuous("x", 0, 1)])
    data = NeighboursRule(space, np.array([[0.0], [1]]), np.array([0, 1]), np.ones(1), 1, 2).to_data()
    with pytest.raises(ValueError, match=r"."):
        NeighboursRule.from_data(data | damage, space, 2, "max")
