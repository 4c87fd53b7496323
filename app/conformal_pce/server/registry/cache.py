"""Fitted models in memory, bounded in bytes, and never more than a second behind the database."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field

from conformal_pce.common.limits import Limits
from conformal_pce.data.dataset import Query
from conformal_pce.errors import NotFoundError, UnavailableError
from conformal_pce.models.trained import Trained
from conformal_pce.results import Prediction
from conformal_pce.server.registry.references import Reference
from conformal_pce.server.registry.store import Store
from conformal_pce.surrogate import Surrogate

# A longer lease saves queries, and serves a replaced or deleted model for longer.
LEASE_SECONDS = 1.0
# The leases are cleared at this count. More take memory, and fewer send references back to the database.
_MOST_LEASES = 10_000
# Models share these locks by hash. With fewer, unrelated models wait for each other's loads more often.
_LOAD_LOCKS = 16


@dataclass(frozen=True)
class Loaded:
    """A model in memory, and the library's face on it.

    `quick` holds the choices of bounds that were timed as very short on it.
    """

    id: str
    trained: Trained
    surrogate: Surrogate
    quick: dict[object, Callable[[Query], Prediction]] = field(default_factory=dict)


class ModelCache:
    """A model never changes, so only what a reference means has to be asked again, once per lease."""

    def __init__(self, store: Store, most_bytes: int, limits: Limits) -> None:
        self._store, self._most_bytes, self._limits = store, most_bytes, limits
        self._models: OrderedDict[str, Loaded] = OrderedDict()
        self._sizes: dict[str, int] = {}
        self._leases: dict[str, tuple[str, float]] = {}
        self._changes = 0
        self._fitted: dict[str, Trained] = {}
        self._lock = threading.Lock()
        self._load_locks = [threading.Lock() for _ in range(_LOAD_LOCKS)]
        self.nbytes = 0

    def peek(self, reference: str) -> Loaded | None:
        """Return the model if that needs no database and no waiting."""
        lease = self._leases.get(reference)
        return self._models.get(lease[0]) if lease and time.monotonic() < lease[1] else None

    def get(self, reference: str) -> Loaded:
        """Return the model that a reference means."""
        if loaded := self.peek(reference):
            return loaded
        changes, asked = self._changes, time.monotonic()
        try:
            identifier = self._store.resolve(reference)
        except NotFoundError:
            self._leases.pop(reference, None)
            raise
        except UnavailableError:
            # An id can mean only one model, so a simulation loop that uses it rides out the outage.
            identifier, asked = self._leases.get(reference, ("", 0.0))[0], time.monotonic()
            if identifier not in self._models or not Reference.parse(reference).is_fixed:
                raise
        if loaded := self._models.get(identifier):
            self._keep(loaded)
        else:
            # Requests that arrive together for a cold model wait for one load.
            with self._load_locks[hash(identifier) % _LOAD_LOCKS]:
                loaded = self._models.get(identifier) or self._load(identifier)
                self._keep(loaded)
        with self._lock:
            if len(self._leases) >= _MOST_LEASES:
                self._leases.clear()
            if changes == self._changes:
                self._leases[reference] = identifier, asked + LEASE_SECONDS
        return loaded

    def changed(self, reference: str | None) -> None:
        """Note that this process has seen a name get a new version, or an alias move."""
        with self._lock:
            self._changes += 1
            self._leases.pop(reference or "", None)

    def expect(self, identifier: str, trained: Trained) -> None:
        """Keep the model that was just fitted here, so that its first use need not build it again."""
        self._fitted = {identifier: trained} if trained.nbytes <= self._most_bytes else {}

    def forget(self, identifier: str) -> None:
        """Drop a deleted model."""
        with self._lock:
            self._changes += 1
            self._leases = {
                text: lease for text, lease in list(self._leases.items()) if lease[0] != identifier
            }
            self._drop(identifier)

    def _load(self, identifier: str) -> Loaded:
        trained, name = self._store.load(identifier, self._fitted.pop(identifier, None))
        return Loaded(identifier, trained, Surrogate(trained, self._limits, name))

    def _keep(self, loaded: Loaded) -> None:
        # Measured again at each lease, since a model grows when its adaptive score is first used.
        size = loaded.trained.nbytes
        with self._lock:
            self.nbytes += size - self._sizes.get(loaded.id, 0)
            self._models[loaded.id], self._sizes[loaded.id] = loaded, size
            self._models.move_to_end(loaded.id)
            if size > self._most_bytes:
                self._drop(loaded.id)
            while self.nbytes > self._most_bytes:
                self._drop(next(iter(self._models)))

    def _drop(self, identifier: str) -> None:
        self._models.pop(identifier, None)
        self.nbytes -= self._sizes.pop(identifier, 0)
