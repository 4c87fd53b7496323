"""The client's entry point."""

import os
from collections.abc import Iterator
from typing import Literal, Self, Unpack

from conformal_pce.client import payloads
from conformal_pce.client.documents import read_points
from conformal_pce.client.options import Inputs, TrainOptions
from conformal_pce.client.payloads import Data
from conformal_pce.client.remote import Job, Progress, RemoteSurrogate, accepted, fitted, look_up
from conformal_pce.client.transport import Payload, Transport
from conformal_pce.common.files import read_file
from conformal_pce.models.solvers import SOLVERS, solver_name
from conformal_pce.results import Points

_DEFAULT_URL = "http://127.0.0.1:8000"


class Client:
    """A connection to a server, safe to share between threads.

    `url` and `api_key` default to CPCE_URL and CPCE_API_KEY. A request that meets a busy or absent server
    is repeated up to `retries` times, and never makes or deletes a surrogate twice.
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout: float | None = 600,
        retries: int = 4,
    ) -> None:
        url = url or os.environ.get("CPCE_URL") or _DEFAULT_URL
        key = os.environ.get("CPCE_API_KEY") if api_key is None else api_key
        self._transport = Transport(url, key, timeout, retries)

    def __repr__(self) -> str:
        return f"Client({self._transport.url!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections."""
        self._transport.close()

    def train(
        self,
        x: Data,
        y: Data | None = None,
        *,
        progress: Progress | None = None,
        **options: Unpack[TrainOptions],
    ) -> RemoteSurrogate:
        """Fit runs and wait for the surrogate. With no `y`, the results are columns of the table `x`."""
        # Least squares is mostly done before a job could start.
        solver = SOLVERS.get(solver_name(options.get("solver"), options.get("degree")))
        queued = solver is None or not solver.closed_form
        reply = self._transport.create("/surrogates", _training_body(x, y, options), queued=queued)
        return fitted(self._transport, reply, progress)

    def submit(self, x: Data, y: Data | None = None, **options: Unpack[TrainOptions]) -> Job:
        """Queue a fit and return at once. Bad input is still refused here."""
        reply = self._transport.create("/surrogates", _training_body(x, y, options), queued=True)
        return accepted(self._transport, self._transport.document(reply))

    def job(self, job_id: str) -> Job:
        """Return a handle on a fit that was submitted earlier."""
        return Job(self._transport, job_id)

    def get(self, reference: str, *, cached: bool = False) -> RemoteSurrogate:
        """Return the surrogate that an id, a name (its newest version), name@3 or name@alias means now.

        With `cached` it is the one in the server's memory, which answers even while the database stalls.
        """
        return look_up(self._transport, reference, cached)

    def surrogates(self, name: str | None = None) -> Iterator[RemoteSurrogate]:
        """Yield all the surrogates, or the versions of one name, newest first."""
        query = {} if name is None else {"name": name}
        while True:
            page = self._transport.json("GET", "/surrogates", query=query)
            yield from (RemoteSurrogate(self._transport, item) for item in page["items"])
            if page["next_cursor"] is None:
                return
            query["cursor"] = page["next_cursor"]

    def design(
        self,
        inputs: Inputs,
        count: int,
        method: Literal["random", "lhs", "sobol"] = "random",
        seed: int | None = None,
    ) -> Points:
        """Draw points to simulate first. Every input needs a distribution."""
        body = payloads.options({"inputs": inputs, "count": count, "method": method, "seed": seed})
        return read_points(self._transport.json("POST", "/designs", body))

    def import_surrogate(
        self, exported: str | os.PathLike[str] | bytes, name: str | None = None
    ) -> RemoteSurrogate:
        """Store a JSON export, given its path or its content."""
        body = Payload(read_file(exported), payloads.JSON, {} if name is None else {"name": name})
        reply = self._transport.create("/surrogates/import", body, queued=False)
        return fitted(self._transport, reply, None)


def _training_body(x: Data, y: Data | None, options: TrainOptions) -> Payload:
    """A named series lends its name to the output. A path does not."""
    is_series = not isinstance(y, os.PathLike) and getattr(y, "ndim", 1) == 1
    name = getattr(y, "name", None) if is_series else None
    lent = [name] if isinstance(name, str) and name else None
    return payloads.runs(x, y, {**options, "outputs": options.get("outputs") or lent})
