"""The stored format of a pickled fit.

A pickle names only the `restore` functions here, and otherwise holds built-in values, so it does
not depend on the version of numpy or pandas that wrote it. To change a stored record's fields,
raise FORMAT and add the step from the old format to `migrations`.
"""

import copyreg
from typing import Any

from surrqte._errors import SurrqteError
from surrqte.results.results import Results, analysis_of
from surrqte.results.several.comparison import Comparison
from surrqte.results.several.outcomes import Outcomes
from surrqte.results.several.pooled import Pooled
from surrqte.results.several.subgroups import Subgroups
from surrqte.results.storage.migrations import MIGRATIONS
from surrqte.results.storage.records import from_plain, to_plain

FORMAT = 4


# Pickles call the `restore` functions by their module and name, so neither may ever change.


def restore(version: int, state: Any) -> Results:
    if version > FORMAT:
        raise SurrqteError(
            f"this fit was stored in format {version}, and this release of surrqte reads formats "
            f"up to {FORMAT}. Upgrade surrqte."
        )
    for old in range(version, FORMAT):
        state = MIGRATIONS[old](state)
    return Results(**from_plain(state))


def restore_comparison(results: dict[str, Results]) -> Comparison:
    return Comparison(results)


def restore_subgroups(whole: Results, groups: Any) -> Subgroups:
    """Restore subgroups, whose fits are derived from the whole fit again."""
    return Subgroups(whole, *from_plain(groups))


def restore_outcomes(results: dict[str, Results], times: tuple[float, ...] | None) -> Outcomes:
    return Outcomes(results, times)


def restore_pooled(results: tuple[Results, ...]) -> Pooled:
    return Pooled(results)


def reduce_results(results: Results) -> tuple[Any, ...]:
    analysis = analysis_of(results)
    state = {
        "fit": analysis.fit,
        "level": analysis.level,
        "indexes": analysis.indexes,
        "doubts": analysis.warnings,
        "naming": analysis.naming,
    }
    return restore, (FORMAT, to_plain(state))


def reduce_comparison(comparison: Comparison) -> tuple[Any, ...]:
    return restore_comparison, ({to_plain(name): fit for name, fit in comparison.items()},)


def reduce_subgroups(groups: Subgroups) -> tuple[Any, ...]:
    whole, *definition = groups.__getnewargs__()
    return restore_subgroups, (whole, to_plain(tuple(definition)))


copyreg.pickle(Results, reduce_results)
copyreg.pickle(Comparison, reduce_comparison)
copyreg.pickle(Subgroups, reduce_subgroups)
copyreg.pickle(Outcomes, lambda outcomes: (restore_outcomes, outcomes.__getnewargs__()))
copyreg.pickle(Pooled, lambda pooled: (restore_pooled, pooled.__getnewargs__()))
