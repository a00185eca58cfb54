"""Lets a child process notice that its parent was killed, which no signal tells it."""

import os
import threading
import time
from collections.abc import Callable


def when_orphaned(parent: int, action: Callable[[], None]) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        action()

    threading.Thread(target=watch, name="watch-parent", daemon=True).start()
