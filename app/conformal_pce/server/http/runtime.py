"""What a serving process shares between requests: the service, and the threads that do its work."""

import asyncio
import contextvars
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from starlette.requests import Request
from starlette.responses import Response

from conformal_pce.common.cores import cores
from conformal_pce.errors import UnavailableError
from conformal_pce.server.http.admission import Admission
from conformal_pce.server.http.bodies import receive
from conformal_pce.server.http.fields import Fields
from conformal_pce.server.http.lanes import Lanes
from conformal_pce.server.http.submissions import parse
from conformal_pce.server.registry.cache import Loaded
from conformal_pce.server.registry.faults import unavailable
from conformal_pce.server.service.context import Service
from conformal_pce.server.settings import Settings

_Result = TypeVar("_Result")
_Schema = TypeVar("_Schema", bound=Fields)
# More threads let more queries wait on a slow database at once, and each takes a connection.
_DATABASE_THREADS = 8
# More threads than cores, so that a short call shares a core with long ones instead of queueing behind them.
# Each further thread slows the calls that are running, and holds memory of its own.
_SPARE_THREADS = 6


class Runtime:
    """Separate pools, so that fits, predictions and a slow database never wait for each other's threads."""

    def __init__(self, settings: Settings) -> None:
        self.service = Service(settings)
        self.admission = Admission(settings)
        self._predicting = ThreadPoolExecutor(_SPARE_THREADS + cores(), "predict")
        self._batches = Lanes("batch", _SPARE_THREADS + cores())
        self._analysing = Lanes("analyse", _SPARE_THREADS + cores() // 2)
        self._storing = Lanes("store", _SPARE_THREADS + cores() // 2)
        self._querying = ThreadPoolExecutor(_DATABASE_THREADS, "query")

    async def predict(self, work: Callable[[], _Result]) -> _Result:
        """Run the prediction of a few points off the event loop."""
        return await _run(self._predicting, work)

    async def predict_batch(self, request: Request, work: Callable[[], _Result]) -> _Result:
        """Run a prediction of any size, for as long as its caller waits."""
        return await self._batches.run(request, work)

    async def analyse(self, request: Request, work: Callable[[], _Result]) -> _Result:
        """Run a computation of any size, for as long as its caller waits."""
        return await self._analysing.run(request, work)

    async def store(self, request: Request, work: Callable[[], _Result]) -> _Result:
        """The same for work that ends in a write, and so keeps its place while the database stalls."""
        return await self._storing.run(request, work)

    async def query(self, work: Callable[[], _Result]) -> _Result:
        """Run a call to the database off the event loop."""
        return await _run(self._querying, work)

    async def model(self, reference: str) -> Loaded:
        """Return the model that a reference meant at most a lease ago, or else the `newest_known`."""
        return self.service.models.peek(reference) or await self.newest_known(reference)

    async def newest_known(self, reference: str) -> Loaded:
        """Return the model that a reference means or, while the database stalls, that it last meant."""
        models = self.service.models
        known = models.last_known(reference)
        answer = asyncio.wrap_future(models.ask(reference))
        await asyncio.wait([answer], timeout=models.patience if known else None)
        id_or_error = answer.result() if answer.done() else unavailable()
        if isinstance(id_or_error, str):
            return models.last_known(id_or_error) or await self.query(lambda: models.load(id_or_error))
        if not (known and isinstance(id_or_error, UnavailableError)):
            raise id_or_error
        models.ride_out(reference, known)
        return known

    async def answer(
        self,
        request: Request,
        reference: str,
        schema: type[_Schema],
        work: Callable[[Loaded, _Schema], Response],
    ) -> Response:
        """Serve a request about one surrogate: parse its body and do its `work`, off the event loop."""
        submission = await receive(request)
        loaded = await self.model(reference)
        return await self.analyse(request, lambda: work(loaded, parse(schema, submission)))

    def close(self) -> None:
        """Release the threads and the connections."""
        for threads in (self._batches, self._analysing, self._storing, self.service.models):
            threads.close()
        for pool in (self._predicting, self._querying):
            pool.shutdown(wait=False, cancel_futures=True)
        self.service.database.close()


def runtime_of(request: Request) -> Runtime:
    """Return the runtime of the app that serves a request."""
    runtime: Runtime = request.app.state.runtime
    return runtime


async def _run(pool: ThreadPoolExecutor, work: Callable[[], _Result]) -> _Result:
    return await asyncio.get_running_loop().run_in_executor(pool, contextvars.copy_context().run, work)
