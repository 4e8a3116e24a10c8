"""The stored format of a pickled fit.

A pickle names only our `restore` functions, and otherwise holds arrays and built-in values. Each
record is stored as its tag in RECORDS and its fields by name, so classes are free to move. To
change a record's fields, raise FORMAT and add the step from the old format to MIGRATIONS.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from surrqte._errors import SurrqteError
from surrqte.design import study
from surrqte.estimation import arm, fit, fitted, influence, outcomes
from surrqte.learners import (
    balancing,
    bases,
    blend,
    knots,
    least_squares,
    location_scale,
    logistic,
    problem,
    tuning,
)
from surrqte.learners.foreign import ForeignModel

if TYPE_CHECKING:
    from surrqte.results.comparison import Comparison
    from surrqte.results.results import Results

FORMAT = 1
MIGRATIONS: dict[int, Callable[[Any], Any]] = {}  # from each old format to the next
RECORDS: dict[str, Any] = {
    "study": study.Study,
    "sample": study.Sample,
    "columns": study.Columns,
    "design": study.Design,
    "fit": fit.Fit,
    "arm": arm.Arm,
    "target": influence.Target,
    "predictor": outcomes.Predictor,
    "fitted": fitted.Fitted,
    "knots": knots.Knots,
    "data": problem.Data,
    "constant": problem.Constant,
    "table": problem.Table,
    "outcome": tuning.OutcomeModel,
    "blend": blend.BlendModel,
    "linear": least_squares.LinearModel,
    "logistic": logistic.LogisticModel,
    "location-scale": location_scale.LocationScaleModel,
    "tilt": balancing.TiltModel,
    "expanded": bases.ExpandedModel,
    "terms": bases.Terms,
    "splines": bases.Splines,
    "kernel": bases.KernelFeatures,
}
TAGS = {record: tag for tag, record in RECORDS.items()}


def to_plain(value: Any) -> Any:
    """Records, dicts and indexes become lists that start with a tag; nothing else is a list."""
    if isinstance(value.model if isinstance(value, bases.ExpandedModel) else value, ForeignModel):
        return None  # its class may be the caller's own, and its pickles change between releases
    if type(value) in TAGS:
        return [
            TAGS[type(value)],
            {f.name: to_plain(getattr(value, f.name)) for f in fields(value)},
        ]
    if isinstance(value, pd.Index):
        levels = [value.get_level_values(k) for k in range(value.nlevels)]
        return ["index", {"levels": tuple(map(np.asarray, levels)), "names": tuple(value.names)}]
    if isinstance(value, dict):
        return ["dict", {key: to_plain(item) for key, item in value.items()}]
    return tuple(map(to_plain, value)) if isinstance(value, tuple) else value


def from_plain(value: Any) -> Any:
    if not isinstance(value, list):
        return tuple(map(from_plain, value)) if isinstance(value, tuple) else value
    tag, content = value[0], {key: from_plain(item) for key, item in value[1].items()}
    if tag == "index":
        levels, names = content["levels"], content["names"]
        if len(levels) == 1:
            return pd.Index(levels[0], name=names[0], tupleize_cols=False)
        return pd.MultiIndex.from_arrays(levels, names=names)
    return content if tag == "dict" else RECORDS[tag](**content)


def restore(version: int, state: Any) -> "Results":
    """Every pickle calls this by its name and module, so neither may ever change."""
    from surrqte.results.results import Results

    if version > FORMAT:
        raise SurrqteError(
            f"this fit was stored in format {version}, and this release of surrqte reads formats "
            f"up to {FORMAT}. Upgrade surrqte."
        )
    for old in range(version, FORMAT):
        state = MIGRATIONS[old](state)
    return Results(**from_plain(state))


def restore_comparison(results: dict[str, "Results"]) -> "Comparison":
    """As fixed as `restore`. Each of the results carries its own format."""
    from surrqte.results.comparison import Comparison

    return Comparison(results)
