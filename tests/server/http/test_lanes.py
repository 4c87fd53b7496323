import asyncio
import contextvars
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from conformal_pce.common.arrays import blocks
from conformal_pce.server.http import lanes


def test_shorter_work_passes_long_work_and_each_ends_with_its_own_result(monkeypatch):
    monkeypatch.setattr(lanes, "_LANE_SECONDS", (0.003, 0.02, math.inf))
    request, go_on, started = SimpleNamespace(receive=asyncio.Event().wait), threading.Event(), []
    own, alive = lanes.Lanes("test", 2), set()

    def count(number):
        for _ in blocks(10**9, 1):
            if go_on.is_set():
                break
        return number

    def work(number):
        started.append(number)
        alive.add(number)
        try:
            with ThreadPoolExecutor(1) as helper:
                return helper.submit(contextvars.copy_context().run, count, number).result()
        finally:
            alive.discard(number)

    def middling():
        end = time.thread_time() + 0.01
        return any(time.thread_time() > end for _ in blocks(10**9, 1))

    async def scene():
        long = [asyncio.create_task(own.run(request, lambda n=n: work(n))) for n in range(20)]
        try:
            async with asyncio.timeout(60):
                assert await own.run(request, lambda: "quick") == "quick"
                assert await own.run(request, middling)
                while len(set(started)) < 20 or len(alive) > 2:
                    await asyncio.sleep(0.01)
        finally:
            go_on.set()
        return await asyncio.gather(*long)

    assert asyncio.run(scene()) == list(range(20))
    assert len(started) >= 20 + 18
    own.close()
