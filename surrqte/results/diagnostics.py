"""A fit's diagnostics, as a page."""

from typing import Any

import numpy as np

from surrqte.inference.diagnostics import figures
from surrqte.results.document import Shown, Summary, Table
from surrqte.results.pages.digits import BLANK


class Diagnostics(Shown, figures.Diagnostics):
    __doc__ = figures.Diagnostics.__doc__

    def _page(self) -> Summary:
        rows = []
        for name, value in vars(self).items():
            entries = value.items() if isinstance(value, dict) else [("", value)]
            rows += [
                [name * (k == 0), str(key), _formatted(x)] for k, (key, x) in enumerate(entries)
            ]
        return Summary("Diagnostics", [Table(["Attribute", "Key", "Value"], rows, 2)])


def _formatted(value: Any) -> str:
    if isinstance(value, tuple):
        return BLANK if np.isnan(value[0]) else " to ".join(map(_formatted, value))
    if np.isnan(value):
        return BLANK
    return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 100 else f"{value:.3g}"
