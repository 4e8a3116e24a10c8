"""Sizes past which a call is refused before it allocates memory."""

FORMULA_CHARACTERS = 20_000
DESIGN_COLUMNS = 500
ARMS = 12
VISITS = 30
GROUPS = 100
QUANTILES = 1_000
GRID_POINTS = 1_000_000
FOLDS = 100
REPEATS = 1_000
