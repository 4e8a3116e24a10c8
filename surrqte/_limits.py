"""Sizes past which a call is refused before it allocates memory."""

FORMULA_CHARACTERS = 20_000
DESIGN_COLUMNS = 500
SURROGATE_COLUMNS = 5_000
ARMS = 12
VISITS = 30
GROUPS = 100
TESTED_POINTS = 20
TESTS = 1_000
QUANTILES = 1_000
GRID_POINTS = 1_000_000
FOLDS = 100
REPEATS = 1_000
SHIFTS = 10_000
FEW_COLUMNS = 20  # more columns than this are tested and reported as a group
