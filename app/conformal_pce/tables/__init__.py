"""Users' files and arrays to runs and queries, and results back to files."""
