"""The job worker that `covarank serve` keeps running beside itself."""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

logger = logging.getLogger("covarank.jobs")

_RESTART_SECONDS = 1
_STOP_SECONDS = 8


@contextmanager
def own_worker(options: list[str]) -> Iterator[None]:
    # -P keeps the user's folder, and any `app` in it, off the path.
    command = [sys.executable, "-P", "-m", "covarank", "worker", "--beside-server", str(os.getpid()), *options]
    stopping = threading.Event()
    supervisor = threading.Thread(target=_supervise, args=(command, stopping), name="own-worker", daemon=True)
    supervisor.start()
    try:
        yield
    finally:
        stopping.set()
        supervisor.join()


def _supervise(command: list[str], stopping: threading.Event) -> None:
    pause = _RESTART_SECONDS
    while True:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            if stopping.wait(0.2):
                return _stop(process)
        # A worker that refuses to start will refuse again, so it is asked less and less often.
        pause = min(2 * pause, 60) if process.returncode > 0 else _RESTART_SECONDS
        if stopping.wait(pause):
            return None
        logger.warning("the worker ended with status %d; starting another", process.returncode)


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.wait(_STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
