"""A client of the HTTP API. It needs only httpx and NumPy."""

from conformal_pce.client.documents import Description, Propagation, Validation
from conformal_pce.client.remote import Job, RemoteSurrogate
from conformal_pce.client.session import Client
from conformal_pce.results import Points

__all__ = ["Client", "Description", "Job", "Points", "Propagation", "RemoteSurrogate", "Validation"]
