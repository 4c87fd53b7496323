"""Keeps a process from outliving its parent, or the signal to stop."""

import multiprocessing
import os
import threading
import time

# Enough to hand jobs back. With the default time for requests, it is within the 30 s that containers get.
_WINDING_DOWN_SECONDS = 8


def exit_soon() -> None:
    """End this process shortly, even if a thread is stuck in a computation or on a frozen database."""
    timer = threading.Timer(_WINDING_DOWN_SECONDS, os._exit, (0,))
    timer.daemon = True
    timer.start()


def exit_with_parent() -> None:
    """End this process when its parent ends, even by kill -9. In a top-level process, do nothing."""
    parent = multiprocessing.parent_process()
    if parent is None:
        return

    def watch() -> None:
        if parent.sentinel is not None:
            parent.join()
        # Outside Windows, joblib's workers get no handle on their parent. An orphan there gets a new one.
        while parent.sentinel is None and os.getppid() == parent.pid:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, name="parent-watch", daemon=True).start()
