"""A table of estimates, with the attributes that the package maketables looks for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from surrqte.estimation.fit import Fit
from surrqte.inference.variance import degrees_of_freedom
from surrqte.results.document import Summary, Table

COLUMNS = {"estimate": "b", "std_error": "se", "p_value": "p"}
LIMITS = {"conf_low": "ci95l", "conf_high": "ci95u"}


class Estimated(Summary):
    """`numbers` is a tidy table, and `names` says what each of its rows estimates."""

    def __init__(
        self, title: str, page: Table, fit: Fit, numbers: pd.DataFrame, names: Sequence[str]
    ) -> None:
        super().__init__(title, [page])
        if (whom := numbers.iloc[:, 0]).nunique() > 1:
            names = [f"{name}, {each}" for name, each in zip(names, whom, strict=True)]
        columns = COLUMNS | (LIMITS if "95% interval" in page.headers else {})
        numbers = numbers.reindex(columns=list(columns)).rename(columns=columns)
        self.__maketables_coef_table__ = numbers.set_axis(pd.Index(names, name="Coefficient"))
        self.__maketables_depvar__ = fit.study.outcome.name
        self.__maketables_default_stat_keys__ = ["N"]
        self._statistics = {
            "N": fit.study.source.size,
            "se_type": "clustered" if np.isfinite(degrees_of_freedom(fit)) else "influence",
        }

    def __maketables_stat__(self, key: str) -> Any:
        return self._statistics.get(key)
