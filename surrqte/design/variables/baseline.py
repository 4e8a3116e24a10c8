"""The covariates as they were recorded, for the table that describes a study's participants."""

from collections.abc import Iterable

import numpy as np

from surrqte.design.description import Covariate
from surrqte.design.formula.evaluate import Factors, Labels, typed
from surrqte.design.formula.parts import Factor
from surrqte.design.matrices import Design


def read_baseline(
    factors: Iterable[Factor], table: Factors, design: Design
) -> tuple[Covariate, ...]:
    """One for each column that the terms use. A column that the design holds is not kept twice."""
    found: dict[str, Covariate] = {}
    for factor in factors:
        for _, variable in factor.variables:
            if variable.header in found:
                continue
            name = variable.name
            is_held = factor.is_column and name in design.names
            if is_held and not table.gaps(factor, "the covariate", pooled=True).any():
                found[variable.header] = Covariate(name)
                continue
            column = table.column(variable, pooled=True, strict=factor.is_column).values
            value = typed(column.astype("category") if variable.as_labels else column)
            if isinstance(value, Labels):
                codes = value.codes.astype(np.min_scalar_type(-len(value.levels)))
                levels = (f"{x:g}" if isinstance(x, float) else str(x) for x in value.levels)
                found[variable.header] = Covariate(name, codes, tuple(levels))
            else:
                found[variable.header] = Covariate(name, value.values[:, 0].copy())
    return tuple(found.values())
