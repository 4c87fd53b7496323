"""Keeps a child process from outliving its parent."""

import multiprocessing
import os
import threading


def exit_with_parent() -> None:
    """End this process when its parent ends, even by kill -9. In a top-level process, do nothing."""
    if (parent := multiprocessing.parent_process()) is None:
        return

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, name="parent-watch", daemon=True).start()
