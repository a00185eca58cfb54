"""How long a promotion takes to reach every worker."""

import random
import time
from collections.abc import Iterator
from contextlib import ExitStack

import httpx

from benchmarks.measure import verdict
from benchmarks.servers import QUESTION, SELECT, SERVE, serving, stocked_store
from covarank.names import LIVE, Reference

_PROMOTIONS = 40
_CONNECTIONS = 12


def run() -> Iterator[bool]:
    with stocked_store() as store, ExitStack() as stack:
        store.policies.publish("p", store.policies.load(Reference("p"))[1], "benchmark")
        urls = [stack.enter_context(serving([*SERVE, "--workers", "2"], pinned=False)) for _ in range(2)]
        time.sleep(3)  # for the second worker of each
        clients = [stack.enter_context(httpx.Client(base_url=url, trust_env=False)) for url in urls * _CONNECTIONS]
        delays = []
        for number in range(_PROMOTIONS):
            time.sleep(random.random() * 0.2)
            started, version = time.perf_counter(), 2 - number % 2
            store.policies.set_alias("p", LIVE, version, "benchmark")
            for client in clients:
                while client.post(SELECT, json=QUESTION).raise_for_status().json()["version"] != version:
                    pass
            delays.append(time.perf_counter() - started)
    print(f"A promotion, until two servers of two workers answer with it on {len(clients)} connections")
    yield verdict(f"slowest of {_PROMOTIONS}, seconds", max(delays), at_most=1)
