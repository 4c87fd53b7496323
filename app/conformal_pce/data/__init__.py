"""The training runs: the dataset, the checks that make one, and the region that it covers."""
