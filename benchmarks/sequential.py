"""One step of fEVI-MC beside plain NumPy, and what a live trial's assignment costs as the trial grows."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from benchmarks import algorithm_one
from benchmarks.measure import interleaved, microseconds_each, print_medians, ratio, verdict
from covarank.spec import Spec
from covarank.store import Store
from covarank.trial_spec import TrialSpec
from offline.problems.sepsis import NATURE, design
from offline.sequential.knowledge import Knowledge
from offline.sequential.learner import Learner
from offline.simulators.sources import BuiltIn
from offline.trials.conductor import Conductor
from offline.trials.creation import create_trial

Step = Callable[[Any], object]


def _steps(delay: int) -> tuple[Step, Step]:
    """Ours and NumPy's, from one state: 300 outcomes in, and `delay` pending. Each also takes in an outcome."""
    simulator, rng = BuiltIn("sepsis-continuous").load(), np.random.default_rng(1)
    outline = simulator.outline()
    learner = Learner.build(outline, Spec(eta_on=5, eta_off=5, seed=1).over(outline.defaults))
    model, knowledge = learner.model, Knowledge.empty(learner.model)
    belief, pipeline = algorithm_one.Belief(np.repeat([0.0, 4], 5), 4 * NATURE, 1), []
    for number, context in enumerate(simulator.draw(300 + delay, rng)):
        features, w = model.features(context), int(rng.integers(8))
        if number < 300:
            outcome = simulator.outcomes(w, context, 1, rng)[0]
            knowledge.observe(model, features, w, outcome)
            belief.observe(design(features[None])[0, w], outcome)
        else:
            knowledge.expect(model, features, w)
            pipeline.append(design(features[None])[0, w])
    population, idle = learner.setting.population, Knowledge.empty(model)
    designs, spare = design(population), algorithm_one.Belief(belief.mean, belief.covariance, 1)

    def ours(subject: int) -> None:
        w = learner.allocate(knowledge, population[subject], subject).alternative
        idle.expect(model, population[subject], w)
        idle.expect(model, population[subject], w, change=-1)
        idle.observe(model, population[subject], w, 0.0)

    def plain(subject: int) -> None:
        values = algorithm_one.indices(
            belief, pipeline, designs[subject], lambda: designs[rng.integers(len(designs))], (5, 5), rng
        )
        spare.observe(designs[subject, values.argmax()], 0.0)

    return ours, plain


def _step_speed() -> Iterator[bool]:
    (ours, plain), (late, _) = _steps(50), _steps(500)
    contenders = {"Covarank, delay 50": ours, "Covarank, delay 500": late, "NumPy, delay 50": plain}
    results = interleaved({name: partial(microseconds_each, step, range(40)) for name, step in contenders.items()}, 25)
    print("One step of fEVI-MC on sepsis-continuous, with η_on = η_off = 5")
    print_medians(results, "µs", 0)
    yield verdict("NumPy / Covarank", ratio(results, "NumPy, delay 50", "Covarank, delay 50"), at_least=20)
    yield verdict("delay 500 / delay 50", ratio(results, "Covarank, delay 500", "Covarank, delay 50"), at_most=2)


def _trial_growth() -> Iterator[bool]:
    rng, subjects = np.random.default_rng(2), map(str, count())
    with tempfile.TemporaryDirectory() as folder, closing(Store(f"sqlite:///{folder}/store.db")) as store:
        conductor = Conductor(store)

        def assign(trial: str, subject: str) -> None:
            conductor.assign(trial, subject, [int(rng.integers(1, 5)), int(rng.integers(3))])

        def enrol(trial: str, size: int = 5) -> float:
            batch = [next(subjects) for _ in range(size)]
            microseconds = microseconds_each(partial(assign, trial), batch)
            for subject in batch:
                conductor.report(trial, subject, rng.normal())
            return microseconds

        for name, size in {"100": 50, "10000": 10_000}.items():
            create_trial(store, TrialSpec(name=name, simulator="sepsis"), "benchmark")
            for _ in range(size // 50):
                enrol(name, 50)
        results = interleaved({f"near subject {name}": partial(enrol, name) for name in ("100", "10000")}, 30)
    print("One assignment, committed to SQLite")
    print_medians(results, "µs", 0)
    yield verdict("at 10,000 / at 100", ratio(results, "near subject 10000", "near subject 100"), at_most=1.1)


def run() -> Iterator[bool]:
    yield from _step_speed()
    yield from _trial_growth()
