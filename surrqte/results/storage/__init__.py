"""The stored format of a pickled fit.

A pickle names only the `restore` functions here, and otherwise holds built-in values, so it does
not depend on the version of numpy or pandas that wrote it. To change a stored record's fields,
raise FORMAT and add the step from the old format to `migrations`.
"""

import copyreg
from typing import Any

from surrqte._errors import SurrqteError
from surrqte.results.comparison import Comparison
from surrqte.results.results import Results
from surrqte.results.storage.migrations import MIGRATIONS
from surrqte.results.storage.records import from_plain, to_plain
from surrqte.results.subgroups import Subgroups

FORMAT = 4


def restore(version: int, state: Any) -> Results:
    """Every pickle calls this by its name and module, so neither may ever change."""
    if version > FORMAT:
        raise SurrqteError(
            f"this fit was stored in format {version}, and this release of surrqte reads formats "
            f"up to {FORMAT}. Upgrade surrqte."
        )
    for old in range(version, FORMAT):
        state = MIGRATIONS[old](state)
    return Results(**from_plain(state))


def restore_comparison(results: dict[str, Results]) -> Comparison:
    """As fixed as `restore`. Each of the results carries its own format."""
    return Comparison(results)


def restore_subgroups(whole: Results, groups: Any) -> Subgroups:
    """As fixed as `restore`. The groups' fits are cut from the whole one again."""
    return Subgroups(whole, *from_plain(groups))


def reduce_subgroups(groups: Subgroups) -> tuple[Any, ...]:
    return restore_subgroups, (groups._whole, to_plain((groups._by, groups._labels, groups._codes)))


def reduce_results(results: Results) -> tuple[Any, ...]:
    state = {
        "fit": results._fit,
        "level": results._level,
        "indexes": results._indexes,
        "doubts": results._doubts,
        "naming": results._naming,
    }
    return restore, (FORMAT, to_plain(state))


copyreg.pickle(Results, reduce_results)
copyreg.pickle(Comparison, lambda comparison: (restore_comparison, (comparison._results,)))
copyreg.pickle(Subgroups, reduce_subgroups)
