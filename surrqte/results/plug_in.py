"""A table of estimates, with the attributes that the package maketables looks for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from surrqte.results.document import Block, Summary

COLUMNS = {"estimate": "b", "std_error": "se", "t": "t", "p_value": "p"}
LIMITS = {"conf_low": "ci95l", "conf_high": "ci95u"}


class Estimated(Summary):
    """A page with one table of a single fit's estimates."""

    def __init__(
        self,
        title: str,
        blocks: Sequence[Block],
        numbers: pd.DataFrame,
        *,
        has_95_limits: bool,
        outcome: str,
        size: int,
        df: float,
    ) -> None:
        """`numbers` is a tidy table with a column `t`, indexed by the names of its rows."""
        super().__init__(title, blocks)
        columns = COLUMNS | (LIMITS if has_95_limits else {})
        numbers = numbers.reindex(columns=list(columns)).rename(columns=columns)
        self.__maketables_coef_table__ = numbers.rename_axis("Coefficient")
        self.__maketables_depvar__ = outcome
        self.__maketables_default_stat_keys__ = ["N"]
        self._statistics = {"N": size, "se_type": "clustered" if np.isfinite(df) else "influence"}

    def __maketables_stat__(self, key: str) -> Any:
        return self._statistics.get(key)
