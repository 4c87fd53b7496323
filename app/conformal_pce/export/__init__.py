"""Portable models: a JSON document for another registry, and source files that need no server."""
