"""Calibrated models: a solver from `pce` joined to its bounds from `conformal`."""
