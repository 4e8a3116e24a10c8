"""The choices that are made once, for all folds. Start at `tuner`."""
