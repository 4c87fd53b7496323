"""Models that look at y to choose their shape, and are therefore calibrated by refitting in folds."""
