"""`covarank serve` as shipped, beside a bare ASGI app and an ordinary FastAPI route, on one core."""

from collections.abc import Iterator
from functools import partial

from benchmarks.measure import interleaved, print_medians, ratio, verdict
from benchmarks.servers import SERVE, cores_awake, load, serving, stocked_store

BASELINES = ["-m", "benchmarks.baselines"]


def run() -> Iterator[bool]:
    with (
        stocked_store(),
        serving(SERVE) as ours,
        serving(SERVE, COVARANK_REQUIRE_SELECT_KEY="true") as keyed,
        serving([*BASELINES, "bare"]) as bare,
        serving([*BASELINES, "fastapi"]) as fastapi,
        cores_awake(),
    ):
        urls = {"Covarank": ours, "Covarank, with a key": keyed, "bare ASGI": bare, "FastAPI": fastapi}
        rates = interleaved(
            {name: partial(lambda u: load(u, 16, 1, key=u == keyed).per_second, url) for name, url in urls.items()}, 21
        )
        waits = interleaved(
            {
                name: partial(lambda u: load(u, 1, 1, key=u == keyed).median_microseconds, url)
                for name, url in urls.items()
            },
            5,
        )
    print("HTTP, one core, 16 connections")
    print_medians(rates, "requests/s", digits=0)
    yield verdict("Covarank / bare ASGI", ratio(rates, "Covarank", "bare ASGI"), at_least=0.7)
    yield verdict("Covarank / FastAPI", ratio(rates, "Covarank", "FastAPI"), at_least=3)
    yield verdict("Covarank, with a key / bare ASGI", ratio(rates, "Covarank, with a key", "bare ASGI"))
    print("HTTP, median round trip at one connection")
    print_medians(waits, "µs", digits=0)
