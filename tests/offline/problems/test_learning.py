import numpy as np
import pytest

import offline
from tests.support.samples import assert_within_errors


@pytest.mark.parametrize("name", ["sparse", "forest:3"])
def test_outcomes_scatter_about_the_true_means_with_variance_one_half(name):
    problem, rng = offline.built_in_problem(name), np.random.default_rng(0)
    columns = {covariate.name: rng.standard_normal(3) for covariate in problem.covariates}
    for row, means in enumerate(problem.true_means(columns)):
        x = {name: float(values[row]) for name, values in columns.items()}
        errors = problem.simulate(problem.alternatives[row], x, 5_000, rng) - means[row]
        assert_within_errors(errors, 0)
        assert_within_errors(errors**2, 0.5)


def test_each_sparse_mean_has_ten_unit_slopes():
    problem = offline.built_in_problem("sparse:2")
    slopes = problem.true_means({c.name: unit for c, unit in zip(problem.covariates, np.eye(1_000), strict=True)})
    assert np.count_nonzero(slopes, axis=0).tolist() == np.abs(slopes).sum(axis=0).tolist() == [10] * 3
