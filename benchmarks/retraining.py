"""Selection's latency while the server's own worker keeps every core busy, beside its latency when idle."""

import time
from collections.abc import Iterator
from pathlib import Path

import httpx

from benchmarks.measure import interleaved, print_medians, ratio, verdict
from benchmarks.servers import AUTHORISED, SERVE, cores_awake, load, serving, stocked_store

_ENDLESS = {"simulator": "busy", "delta": 0.001}


def run() -> Iterator[bool]:
    with (
        stocked_store() as store,
        serving(SERVE, pinned=False) as url,
        httpx.Client(base_url=f"{url}/v1/admin", headers=AUTHORISED, timeout=60, trust_env=False) as admin,
    ):
        store.simulators.add("busy", "busy.py:problem", str(Path(__file__).parent), "benchmark")

        def idle() -> float:
            return load(url, connections=1).median_microseconds

        def idle_but_awake() -> float:
            with cores_awake():
                return idle()

        def retraining() -> float:
            job = admin.post("/policies/other/train", json=_ENDLESS).raise_for_status().json()["id"]
            while admin.get(f"/jobs/{job}").json().get("progress", {}).get("spent", 0) < 2_000:
                time.sleep(0.2)
            latency = idle()
            assert admin.get(f"/jobs/{job}").json()["status"] == "running"
            admin.post(f"/jobs/{job}/cancel").raise_for_status()
            time.sleep(1.5)
            return latency

        results = interleaved({"idle": idle, "idle, cores awake": idle_but_awake, "retraining": retraining}, rounds=5)
    print("HTTP, median round trip at one connection, during a retrain")
    print_medians(results, "µs", digits=0)
    yield verdict("retraining / idle", ratio(results, "retraining", "idle"), at_most=1.5)
    yield verdict("retraining / idle, cores awake", ratio(results, "retraining", "idle, cores awake"), at_most=1.5)
