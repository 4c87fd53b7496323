"""The experiments of the paper, behind `cpce study`."""
