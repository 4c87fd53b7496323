"""Fitted models in memory, bounded in bytes, and at most a second behind a database that answers."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

from conformal_pce.common.limits import Limits
from conformal_pce.data.dataset import Query
from conformal_pce.errors import NotFoundError
from conformal_pce.models.trained import Trained
from conformal_pce.results import Prediction
from conformal_pce.server.registry.store import Description, Store
from conformal_pce.surrogate import Surrogate

# A longer lease saves queries, and serves a replaced or deleted model for longer.
LEASE_SECONDS = 1.0
# A longer wait delays a prediction when a stall begins. A shorter one takes a slow answer for a stall, and
# may then serve a model that was replaced while nobody used it.
_PATIENCE_SECONDS = 0.5
# The leases are cleared at this count. More take memory, and fewer send references back to the database.
_MOST_LEASES = 10_000
# Models share these locks by hash. With fewer, unrelated models wait for each other's loads more often.
_LOAD_LOCKS = 16
_ASKING_THREADS = 4

Answer = Future[str | Exception]
"""The id that a reference means, or why there is none. Nobody need wait for it, so it raises nothing."""


@dataclass(frozen=True)
class Loaded:
    """A model in memory, and the library's face on it.

    `description` has the aliases of the time when it was loaded. `quick` holds the choices of bounds that
    were timed as very short on it.
    """

    id: str
    trained: Trained
    surrogate: Surrogate
    description: Description
    quick: dict[object, Callable[[Query], Prediction]] = field(default_factory=dict)


class _Lease(NamedTuple):
    """The id that a reference means, and the time at which to ask again."""

    id: str
    expiry: float


class ModelCache:
    """A model never changes, so only what a reference means has to be asked again, once per lease."""

    def __init__(self, store: Store, most_bytes: int, limits: Limits) -> None:
        self._store = store
        self._most_bytes = most_bytes
        self._limits = limits
        self._models: OrderedDict[str, Loaded] = OrderedDict()
        self._sizes: dict[str, int] = {}
        self._leases: dict[str, _Lease] = {}
        self._asked: dict[str, Answer] = {}
        self._asking = ThreadPoolExecutor(_ASKING_THREADS, "resolve")
        self._stalled_until = 0.0
        self._fitted: dict[str, Trained] = {}
        self._lock = threading.Lock()
        self._load_locks = [threading.Lock() for _ in range(_LOAD_LOCKS)]
        self.nbytes = 0

    def peek(self, reference: str) -> Loaded | None:
        """Return the model if that needs no database and no waiting."""
        lease = self._leases.get(reference)
        if lease and time.monotonic() < lease.expiry:
            return self._models.get(lease.id)
        return None

    def last_known(self, reference: str) -> Loaded | None:
        """Return the model that a reference meant when it was last asked, if that is in memory."""
        lease = self._leases.get(reference)
        return self._models.get(lease.id if lease else reference)

    @property
    def patience(self) -> float:
        """How long to wait for an answer, given a last known model. Within a stall, not at all."""
        return 0.0 if time.monotonic() < self._stalled_until else _PATIENCE_SECONDS

    def ask(self, reference: str) -> Answer:
        """Renew a reference's lease in the background, unless that is under way."""
        with self._lock:
            if reference not in self._asked:
                self._asked[reference] = Future()
                self._asking.submit(self._renew, reference, self._asked[reference])
            return self._asked[reference]

    def ride_out(self, reference: str, known: Loaded) -> None:
        """Let the last known model serve for another lease, since the database has not answered."""
        with self._lock:
            self._stalled_until = time.monotonic() + 2 * LEASE_SECONDS
            if self.last_known(reference) is known:
                self._leases[reference] = _Lease(known.id, time.monotonic() + LEASE_SECONDS)

    def load(self, identifier: str) -> Loaded:
        """Return the model with this id. Requests that arrive together for a cold one wait for one load."""
        with self._load_locks[hash(identifier) % _LOAD_LOCKS]:
            loaded = self._models.get(identifier) or self._read(identifier)
            self._keep(loaded)
        return loaded

    def changed(self, reference: str | None) -> None:
        """Note that this process has seen a name get a new version, or an alias move."""
        with self._lock:
            self._leases.pop(reference or "", None)
            self._asked.pop(reference or "", None)

    def expect(self, identifier: str, trained: Trained) -> None:
        """Keep the model that was just fitted here, so that its first use need not build it again."""
        self._fitted = {identifier: trained} if trained.nbytes <= self._most_bytes else {}

    def forget(self, identifier: str) -> None:
        """Drop a deleted model."""
        with self._lock:
            self._asked.clear()
            self._leases = {
                reference: lease for reference, lease in self._leases.items() if lease.id != identifier
            }
            self._drop(identifier)

    def close(self) -> None:
        """Release the threads."""
        self._asking.shutdown(wait=False, cancel_futures=True)

    def _read(self, identifier: str) -> Loaded:
        trained = self._store.load(identifier, self._fitted.pop(identifier, None))
        description = self._store.describe(identifier)
        name = description["name"]
        loaded = Loaded(identifier, trained, Surrogate(trained, self._limits, name), description)
        if name is not None:
            # A version's number is never reused, so it can ride out a stall before it is asked for.
            with self._lock:
                self._leases.setdefault(f"{name}@{description['version']}", _Lease(identifier, 0.0))
        return loaded

    def _renew(self, reference: str, answer: Answer) -> None:
        start = time.monotonic()
        id_or_error: str | Exception
        try:
            id_or_error = self._store.resolve(reference)
            self._stalled_until = 0.0
            if loaded := self._models.get(id_or_error):
                self._keep(loaded)
        except Exception as error:
            id_or_error = error
        with self._lock:
            # Otherwise this process has changed something meanwhile, and the answer may be out of date.
            if self._asked.get(reference) is answer:
                del self._asked[reference]
                if len(self._leases) >= _MOST_LEASES:
                    self._leases.clear()
                if isinstance(id_or_error, str):
                    self._leases[reference] = _Lease(id_or_error, start + LEASE_SECONDS)
                elif isinstance(id_or_error, NotFoundError):
                    self._leases.pop(reference, None)
                    self._drop(reference)
        answer.set_result(id_or_error)

    def _keep(self, loaded: Loaded) -> None:
        # Measured again at each lease, since a model grows when its adaptive score is first used.
        size = loaded.trained.nbytes
        with self._lock:
            self.nbytes += size - self._sizes.get(loaded.id, 0)
            self._models[loaded.id] = loaded
            self._sizes[loaded.id] = size
            self._models.move_to_end(loaded.id)
            if size > self._most_bytes:
                self._drop(loaded.id)
            while self.nbytes > self._most_bytes:
                self._drop(next(iter(self._models)))

    def _drop(self, identifier: str) -> None:
        self._models.pop(identifier, None)
        self.nbytes -= self._sizes.pop(identifier, 0)
