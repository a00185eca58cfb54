import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import offline
from covarank import NotFoundError
from offline.problems import BUILT_IN
from offline.problems.surfaces import field_features
from tests.support.samples import assert_within_errors


@pytest.mark.parametrize("name", [name for name in BUILT_IN if name.startswith(("benchmark", "surfaces"))])
def test_a_simulator_has_the_means_that_it_claims(name):
    problem, rng = offline.built_in_problem(name), np.random.default_rng(1)
    x = {covariate.name: rng.random() for covariate in problem.covariates}
    for index in (0, -1):
        assert_within_errors(
            problem.simulate(problem.alternatives[index], x, 100_000, rng), problem.true_means(x)[index]
        )


@pytest.mark.parametrize(
    ("name", "spreads"),
    [
        ("benchmark", [10] * 5),
        ("benchmark-increasing-variance", [5, 7.5, 10, 12.5, 15]),
        ("benchmark-decreasing-variance", [15, 12.5, 10, 7.5, 5]),
        ("benchmark-heteroscedastic", [15, 5, 5, 5, 5]),
    ],
)
def test_means_slip_by_one_and_spreads_are_the_papers(name, spreads):
    problem, rng, x = offline.built_in_problem(name), np.random.default_rng(1), {"x1": 0.5, "x2": 0, "x3": 0}
    assert problem.true_means(x).tolist() == [1.5, 0.5, 0.5, 0.5, 0.5]
    found = [problem.simulate(alternative, x, 50_000, rng).std() for alternative in problem.alternatives]
    assert found == pytest.approx(spreads, rel=4.5 / np.sqrt(2 * 50_000))


def test_the_correlated_population_is_a_normal_conditioned_on_the_cube():
    rng = np.random.default_rng(1)
    drawn = offline.built_in_problem("benchmark-normal").population(200_000, rng) - 0.5
    uniform = rng.random((1_000_000, 3)) - 0.5
    density = stats.multivariate_normal(np.zeros(3), (np.eye(3) + 1) / 2).pdf(uniform)
    for other in (0, 1):
        weighted = uniform[:, 0] * uniform[:, other] * density / density.mean()
        assert_within_errors(drawn[:, 0] * drawn[:, other], weighted.mean(), weighted.std() / 1000)


@pytest.mark.parametrize("roughness", [0.5, 3.0])
def test_surfaces_have_the_papers_covariance(roughness):
    contexts = np.r_[np.random.default_rng(1).random((20, 2)), [[0, 0], [1, 1]]]
    features = field_features(contexts, roughness)
    assert features @ features.T == pytest.approx(
        np.exp(-roughness * cdist(contexts, contexts, "sqeuclidean")), abs=1e-9
    )


def test_surfaces_are_nearly_linear_and_differ_by_instance():
    x = np.linspace(0, 1, 101)
    first, second = (offline.built_in_problem(f"surfaces-d2-rough:{i}").true_means({"x1": x}) for i in (1, 2))
    assert all(0.8 < stats.linregress(x, heights).rvalue ** 2 < 1 for heights in first.T)
    assert not np.allclose(first, second)
    with pytest.raises(NotFoundError):
        offline.built_in_problem("benchmark:1")
