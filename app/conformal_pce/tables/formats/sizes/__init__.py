"""Measures files before a library reads them, since a few kilobytes can ask for any amount of memory."""
