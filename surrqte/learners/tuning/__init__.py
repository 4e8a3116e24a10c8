"""The tuning of a learner, which is done once for all folds. Start at `tuner`."""
