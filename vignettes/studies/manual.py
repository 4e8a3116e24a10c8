"""Puts a study's tables into the manual, so that no figure is copied by hand."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

VIGNETTES = Path(__file__).parents[1]


def publish(page: str, name: str, table: pd.DataFrame) -> None:
    """Print the table, and write it between the page's two markers of that name."""
    align = ["right" if table[c].astype(str).str.match(r"[-\d]").all() else "left" for c in table]
    markdown = table.to_markdown(index=False, disable_numparse=True, colalign=align)
    markdown = re.sub(r"-{4,}", "---", re.sub(r" {2,}", " ", markdown))
    print(markdown, end="\n\n", flush=True)
    path, marker = VIGNETTES / page, f"<!-- {name} -->"
    before, _, after = path.read_text(encoding="utf-8").split(marker)
    path.write_text(f"{before}{marker}\n{markdown}\n{marker}{after}", encoding="utf-8")


def percent(share: float) -> str:
    return "-" if pd.isna(share) else f"{100 * share:.1f}"


def fixed(value: float, digits: int = 2) -> str:
    return "-" if pd.isna(value) else f"{round(value, digits) + 0.0:.{digits}f}"


def covers(table: pd.DataFrame, truth: object) -> np.ndarray:
    return ((table["conf_low"] <= truth) & (truth <= table["conf_high"])).to_numpy()


def _counting_warnings(work: Callable[[int], object], seed: int) -> tuple[object, bool]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        return work(seed), bool(caught)


def replicate(work: Callable[[int], object], replications: int) -> list:
    runs = Parallel(-1)(delayed(_counting_warnings)(work, seed) for seed in range(replications))
    print(f"{sum(warned for _, warned in runs)} of {replications} replications warned")
    return [result for result, _ in runs]
