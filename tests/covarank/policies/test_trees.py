import numpy as np
import pytest

from covarank import Continuous
from covarank.contexts import ContextSpace
from covarank.policies.packing import pack
from covarank.policies.trees import TreesRule

SPACE = ContextSpace([Continuous("x", 0, 1)])
STUMP_AND_LEAF = {
    "features": [[0, None]],
    "centres": [0.0],
    "scales": [1.0],
    "roots": [[0, 0], [3, 1]],
    "feature": pack(np.array([0, -1, -1, -1])),
    "number": pack(np.array([0.5, -1, 1, 0])),
    "left": pack(np.array([1, 0, 0, 0])),
    "right": pack(np.array([2, 0, 0, 0])),
}


@pytest.mark.parametrize(("goal", "chosen"), [("max", [1, 1, 1, 0]), ("min", [0, 0, 0, 1])])
def test_a_context_goes_left_up_to_the_threshold_in_single_precision(goal, chosen):
    rule = TreesRule.from_data(STUMP_AND_LEAF, SPACE, 2, goal)
    assert rule.choose(np.array([[0], [0.5], [0.5 + 1e-9], [0.5 + 1e-6]])).tolist() == chosen
    assert rule.to_data() == STUMP_AND_LEAF


@pytest.mark.parametrize(
    "damage",
    [
        {"left": pack(np.array([0, 0, 0, 0]))},
        {"right": pack(np.array([4, 0, 0, 0]))},
        {"right": pack(np.array([2]))},
        {"feature": pack(np.array([1, -1, -1, -1]))},
        {"number": pack(np.array([0.5, np.nan, 1, 0]))},
        {"roots": [[0, 0]]},
        {"roots": [[0, 0], [4, 1]]},
        {"roots": [[0, 0], [-1, 1]]},
        {"roots": []},
        {"features": [[1, None]]},
        {"scales": []},
    ],
)
def test_trees_that_could_loop_or_read_out_of_bounds_are_refused(damage):
    with pytest.raises(ValueError, match=r"."):
        TreesRule.from_data(STUMP_AND_LEAF | damage, SPACE, 2, "max")
