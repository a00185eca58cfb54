"""Servers and load on loopback."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import httpx

from benchmarks.subjects import crossing_planes
from covarank.store import Store

SELECT = "/v1/policies/p/select"
QUESTION = {"covariates": {"x1": 0.31, "x2": 0.72, "x3": 0.15}}
TOKEN = secrets.token_urlsafe()
AUTHORISED = {"Authorization": f"Bearer {TOKEN}"}
SERVE = ["-m", "covarank", "serve", "--port", "0", "--json"]


class Load(NamedTuple):
    per_second: float
    median_microseconds: float


@contextmanager
def stocked_store() -> Iterator[Store]:
    """A SQLite store with the policy `p`, which servers started meanwhile will use."""
    with tempfile.TemporaryDirectory() as folder:
        url = os.environ["COVARANK_DATABASE_URL"] = f"sqlite:///{folder}/store.db"
        os.environ.update(COVARANK_ADMIN_TOKEN=TOKEN, COVARANK_LOG_LEVEL="warning")
        with closing(Store(url)) as store:
            store.policies.publish("p", crossing_planes(5, 4)[0], "benchmark")
            yield store


def on_core(index: int) -> list[str]:
    """A prefix that pins a command, where the system allows."""
    if not shutil.which("taskset"):
        return []
    cores = sorted(os.sched_getaffinity(0))
    return ["taskset", "-c", str(cores[index % len(cores)])]


@contextmanager
def running(command: list[str], **environment: str) -> Iterator["subprocess.Popen[str]"]:
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | environment) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def serving(arguments: list[str], pinned: bool = True, **environment: str) -> Iterator[str]:
    """The URL of a server that `python *arguments` starts."""
    with running([*(on_core(0) if pinned else []), sys.executable, *arguments], **environment) as process:
        assert process.stdout is not None
        url = json.loads(process.stdout.readline())["url"]
        httpx.post(url + SELECT, json=QUESTION, headers=AUTHORISED, timeout=60, trust_env=False).raise_for_status()
        yield url


@contextmanager
def cores_awake() -> Iterator[None]:
    """Waking an idle virtual core can cost more than a request, so spin on both at the lowest priority."""
    spin = ["nice", "-n", "19", sys.executable, "-c", "while True: pass"]
    with running([*on_core(0), *spin]), running([*on_core(1), *spin]):
        yield


def load(url: str, connections: int, seconds: int = 2, key: bool = False) -> Load:
    if not shutil.which("wrk"):
        sys.exit("the HTTP benchmarks need wrk, such as from `apt-get install wrk`")
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "post.lua"
        script.write_text(
            f'wrk.method = "POST"\nwrk.headers["Content-Type"] = "application/json"\n'
            f"wrk.body = [[{json.dumps(QUESTION)}]]\n"
            'done = function(summary, latency) print("median " .. latency:percentile(50)) end\n'
        )
        command = [*on_core(1), "wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "-s", str(script), url + SELECT]
        command += ["-H", f"Authorization: Bearer {TOKEN}"] * key
        report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    figures = re.search(r"Requests/sec:\s+(\S+).*median (\S+)", report, re.DOTALL)
    if figures is None or "Non-2xx" in report or "Socket errors" in report:
        raise RuntimeError(f"requests failed:\n{report}")
    return Load(*map(float, figures.groups()))
