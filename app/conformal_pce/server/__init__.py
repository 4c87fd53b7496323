"""The service: HTTP and the pages, over a SQL registry and a queue of fits."""
