"""Models that are fitted in folds, so that no row is predicted by a fit that saw it."""
