"""Calibrated models: a solver from `pce` joined to an interval kernel from `conformal`."""
