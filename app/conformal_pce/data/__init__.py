"""The training runs: what describes them, what is wrong with them, and the region they cover."""
