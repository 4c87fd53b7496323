"""What the use cases work on."""

from conformal_pce.server.jobs.queue import Queue
from conformal_pce.server.jobs.store import JobStore
from conformal_pce.server.registry.cache import ModelCache
from conformal_pce.server.registry.database import Database
from conformal_pce.server.registry.store import Store
from conformal_pce.server.settings import Settings


class Service:
    """One process's view of a registry. It holds nothing that the database does not."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.limits = settings.limits
        self.database = Database(settings.database_url, settings.database_timeout)
        self.store = Store(self.database)
        self.models = ModelCache(self.store, settings.cache_bytes, self.limits)
        self.jobs = JobStore(self.database)
        self.queue = Queue(self.database)
