"""Keeps a process from outliving its parent, or the signal to stop."""

import multiprocessing
import os
import threading

# Enough to hand jobs back. With the default time for requests, it is within the 30 s that containers get.
_WINDING_DOWN_SECONDS = 8


def exit_soon() -> None:
    """End this process shortly, even if a thread is stuck in a computation or on a frozen database."""
    timer = threading.Timer(_WINDING_DOWN_SECONDS, os._exit, (0,))
    timer.daemon = True
    timer.start()


def exit_with_parent() -> None:
    """End this process when its parent ends, even by kill -9. In a top-level process, do nothing."""
    if (parent := multiprocessing.parent_process()) is None:
        return

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, name="parent-watch", daemon=True).start()
