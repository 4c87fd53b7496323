"""The SQL registry: its tables, the stored format and the cache in front of it."""
