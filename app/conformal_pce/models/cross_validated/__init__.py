"""Models that look at y to choose their shape, and are therefore calibrated by refitting in folds."""

from conformal_pce.models.cross_validated.fitting import fit_adaptive_ols, fit_auto, fit_lars
from conformal_pce.models.cross_validated.model import CrossValidated, restore

__all__ = ["CrossValidated", "fit_adaptive_ols", "fit_auto", "fit_lars", "restore"]
