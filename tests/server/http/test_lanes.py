import asyncio
import contextvars
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from conformal_pce import Surrogate
from conformal_pce.common.arrays import blocks
from conformal_pce.common.interruption import checkpoint
from conformal_pce.models.leave_one_out import LeaveOneOut
from conformal_pce.server.http import lanes
from tests.calls import runs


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


def test_dropped_work_starts_again_although_a_place_comes_free_before_its_last_thread_ends(monkeypatch):
    monkeypatch.setattr(lanes, "_LANE_SECONDS", (0.001, math.inf, math.inf))
    request, own, starts = SimpleNamespace(receive=asyncio.Event().wait), lanes.Lanes("test", 1), []
    later = own._places[1:]

    def work():
        starts.append(None)
        if starts[1:]:
            return "done"
        assert all(place.acquire() for place in later)
        with ThreadPoolExecutor(1) as helper:
            first = helper.submit(contextvars.copy_context().run, sum, (0 for _ in blocks(10**9, 1)))
            first.exception()
            for place in later:
                place.release()
            helper.submit(contextvars.copy_context().run, checkpoint)
        return first.result()

    assert asyncio.run(own.run(request, work)) == "done"
    own.close()


def test_one_models_statistics_do_not_wait_for_anothers(monkeypatch):
    body, moments = runs(), LeaveOneOut.moments
    models = [Surrogate.fit(body["x"], body["y"], degree=1) for _ in range(2)]
    both = threading.Barrier(2, timeout=10)

    def together(model):
        both.wait()
        return moments(model)

    monkeypatch.setattr(LeaveOneOut, "moments", together)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(Surrogate.statistics, models)
    assert first == second
