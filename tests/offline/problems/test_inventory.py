import numpy as np
import pytest

import offline
from tests.support.samples import assert_within_errors

PROFITS = {
    (195, 195): [1599.59, 1225.00, 175.00, 1902.19, 1527.60, 1349.59, 975.00, 749.59],
    (150, 260): [1599.96, 2102.15, 1052.46, 1544.75, 2046.94, 945.00, 1447.19, 345.00],
}


@pytest.mark.parametrize(("demands", "profits"), PROFITS.items())
def test_exact_and_simulated_profits_match_an_independent_computation(demands, profits):
    problem, rng = offline.built_in_problem("inventory"), np.random.default_rng(0)
    x = dict(zip(["demand_1", "demand_2"], demands, strict=True))
    assert problem.true_means(x) == pytest.approx(profits, abs=0.006)
    for alternative, profit in zip(problem.alternatives, profits, strict=True):
        assert_within_errors(problem.simulate(alternative, x, 50_000, rng), profit, 0.005)


def test_equal_streams_give_equal_demands_so_that_neighbouring_orders_pair_well():
    problem, x = offline.built_in_problem("inventory"), {"demand_1": 195, "demand_2": 195}
    one, other = (problem.simulate(name, x, 5_000, np.random.default_rng(0)) for name in ("2", "5"))
    assert np.var(one - other) < 0.2 * (np.var(one) + np.var(other))
