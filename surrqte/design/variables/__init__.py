"""Each variable of a study, read from the frames: outcome, treatment, visits, weights."""
