"""Selections in the background, and what /metrics says of them."""

import threading
from contextlib import contextmanager

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import eventually
from tests.support.samples import VISITOR


def select(http, reference="p", **options):
    return http.post(f"/v1/policies/{reference}/select", json={"covariates": VISITOR}, **options)


def _worker_behind(server, response):
    """The process that holds the other end of a response's connection."""
    ours = response.extensions["network_stream"].get_extra_info("client_addr")
    return next(p for p in server.descendants() if any(tuple(c.raddr) == ours for c in p.net_connections()))


def a_client_for_each_worker(server, workers):
    clients = {}

    def connect():
        client = httpx.Client(base_url=server.url, trust_env=False, timeout=60)
        if clients.setdefault(_worker_behind(server, client.get("/healthz")), client) is not client:
            client.close()
        for kept in clients.values():  # or the server would close it as idle
            kept.get("/healthz")
        return len(clients) == workers

    eventually(connect)
    return clients


@contextmanager
def traffic(clients):
    """Yields the latest version that each client saw. Afterwards, no answer may have failed or been mixed.

    Version n must select `a{n % 10}`.
    """
    latest, faults, done = [None] * len(clients), [], threading.Event()

    def hammer(index, client):
        try:
            while not done.wait(0.001):
                one = select(client).raise_for_status().json()
                many = (
                    client.post("/v1/policies/p/select-batch", json={"rows": [VISITOR] * 600}).raise_for_status().json()
                )
                assert one["alternative"] == f"a{one['version'] % 10}"
                assert set(many["alternatives"]) == {f"a{many['version'] % 10}"}
                latest[index] = many["version"]
        except Exception as error:
            faults.append(error)

    threads = [threading.Thread(target=hammer, args=pair) for pair in enumerate(clients)]
    for thread in threads:
        thread.start()
    try:
        yield latest
    finally:
        done.set()
        for thread in threads:
            thread.join()
        assert faults == []


def metric(http, name, **labels):
    """The sum of the samples that have these labels."""
    families = text_string_to_metric_families(http.get("/metrics").raise_for_status().text)
    samples = [sample for family in families for sample in family.samples if sample.name == f"covarank_{name}"]
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())
