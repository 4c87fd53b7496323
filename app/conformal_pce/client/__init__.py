"""A typed client of the HTTP API. It needs only httpx and NumPy."""

from conformal_pce.client.documents import Description, Points, Propagation, Validation
from conformal_pce.client.remote import Job, RemoteSurrogate
from conformal_pce.client.session import Client

__all__ = ["Client", "Description", "Job", "Points", "Propagation", "RemoteSurrogate", "Validation"]
