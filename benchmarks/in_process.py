"""One validated `select` beside a bare NumPy dot and argmax."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measure import interleaved, microseconds_each, print_medians, ratio, verdict
from benchmarks.subjects import crossing_planes

BY_ORDER, BY_NAME, AS_ARRAY = "select, from a list", "select, from a dict", "select, from an array"
FROM_LIST, FROM_ARRAY = "NumPy, from a list", "NumPy, from an array"


def _compare(k: int, d: int) -> Iterator[bool]:
    policy, coefficients = crossing_planes(k, d)
    lists = np.random.default_rng(2).random((500, d - 1)).tolist()
    dicts = [{f"x{j}": value for j, value in enumerate(row, 1)} for row in lists]
    with_ones = [[1.0, *row] for row in lists]

    def bare(x: Any) -> Any:
        return coefficients.dot(x).argmax()

    assert [policy.select(context) for context in dicts] == [str(bare(x)) for x in with_ones]
    inputs: dict[str, tuple[Callable[[Any], object], Sequence[object]]] = {
        BY_ORDER: (policy.select, lists),
        BY_NAME: (policy.select, dicts),
        AS_ARRAY: (policy.select, list(np.array(lists))),
        FROM_LIST: (bare, with_ones),
        FROM_ARRAY: (bare, list(np.array(with_ones))),
    }
    results = interleaved({name: partial(microseconds_each, *pair) for name, pair in inputs.items()}, rounds=300)
    print(f"One decision, k={k}, d={d}")
    print_medians(results, "µs")
    yield verdict("from a list / NumPy from a list", ratio(results, BY_ORDER, FROM_LIST), at_most=2)
    yield verdict("from a dict / NumPy from a list", ratio(results, BY_NAME, FROM_LIST), at_most=2)
    yield verdict("from an array / NumPy from an array", ratio(results, AS_ARRAY, FROM_ARRAY), at_most=2)
    yield verdict("from a list / NumPy from an array", ratio(results, BY_ORDER, FROM_ARRAY))


def run() -> Iterator[bool]:
    yield from _compare(5, 4)
    yield from _compare(100, 50)
