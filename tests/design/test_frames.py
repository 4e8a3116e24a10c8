import datetime
import decimal
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surrqte as sq
from tests.support import assert_same, noted, quick

FORMULA = "cd496 ~ treat | cd420 | wtkg + cd80 + site"
SITES = {1: "north", 2: "south", 3: "west"}
SOURCE, TARGET = (
    frame.assign(site=frame["strat"].map(SITES)).filter(
        ["cd496", "treat", "cd420", "wtkg", "cd80", "site"]
    )
    for frame in sq.datasets.actg175_split()
)


@pytest.fixture(scope="module")
def clean():
    return quick(FORMULA, SOURCE, TARGET)


def as_text(column, spell, marker=None):
    return lambda f: (
        f.assign(**{column: [marker if pd.isna(v) else spell(v) for v in f[column]]})
        if column in f
        else f
    )


def with_empty_rows(frame):
    return frame.reset_index(drop=True).reindex([-1, *range(len(frame)), -2])


SAME = {
    "repeated index": lambda f: f.set_axis([0] * len(f)),
    "shuffled index": lambda f: f.set_axis(f.index[::-1]),
    "text index": lambda f: f.set_axis([f"p{i}" for i in f.index]),
    "multi-level index": lambda f: f.set_index([f.index % 3, f.index]),
    "column order": lambda f: f[f.columns[::-1]],
    "unused missing values": lambda f: f.assign(unused=np.nan, lists=[[1]] * len(f)),
    "nullable": lambda f: f.convert_dtypes(),
    "arrow dtypes": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda f: f.astype(object),
    "decimals": as_text("wtkg", lambda v: decimal.Decimal(str(v))),
    "category": lambda f: f.astype({"site": "category"}),
    "polars with null": pl.from_pandas,
    "polars with NaN": lambda f: pl.from_pandas(f, nan_to_null=False),
    "polars category": lambda f: pl.from_pandas(f).cast({"site": pl.Categorical}),
    "pyarrow": lambda f: pa.Table.from_pandas(f, preserve_index=False),
    "sparse": lambda f: f.astype({"wtkg": "Sparse[float]", "cd80": "Sparse[int]"}),
    "string_view": lambda f: pa.table(pl.from_pandas(f[f.columns[::-1]])),
    "string_view in pandas": lambda f: pa.table(pl.from_pandas(f[f.columns[::-1]])).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "a category of string_view": lambda f: pa.table(
        pl.from_pandas(f[f.columns[::-1]]).cast({"site": pl.Categorical})
    ),
    "far origin": lambda f: f.assign(cd80=f["cd80"] + 1e9),
    "other units": lambda f: f.assign(wtkg=f["wtkg"] * -1e-12),
}
SAME_WITH_NOTE = {
    "empty rows": (with_empty_rows, "2 wholly empty rows"),
    "text": (as_text("cd80", str), "from text"),
    "padded text": (as_text("cd80", " {} ".format), "from text"),
    "thousands": (as_text("cd80", "{:,.1f}".format), "from text"),
    "decimal commas": (as_text("wtkg", lambda v: str(v).replace(".", ",")), "from text"),
    **{
        f"marker {marker!r}": (as_text("cd496", str, marker), "as missing")
        for marker in ("", ".", "NA", "n/a")
    },
    "header case": (lambda f: f.rename(columns=str.upper), "'WTKG'"),
    "header spaces": (lambda f: f.rename(columns=" {} ".format), "' wtkg '"),
    "label case": (
        lambda f: f.assign(site=f["site"].where(f.index % 5 > 0, f["site"].str.upper() + " ")),
        "one label",
    ),
    "dates": (
        lambda f: f.assign(cd80=pd.Timestamp("2000-01-01") + pd.to_timedelta(f["cd80"], "D")),
        "days",
    ),
    "date objects": (as_text("cd80", lambda v: datetime.date.fromordinal(730_000 + v)), "days"),
    "ISO dates": (
        as_text("cd80", lambda v: str(datetime.date.fromordinal(730_000 + v))),
        "from text",
    ),
    **{
        form: (
            as_text(
                "cd80", lambda v, form=form: f"{datetime.date.fromordinal(730_000 + v):{form}}"
            ),
            "from text",
        )
        for form in ("%Y/%m/%d", "%d %b %Y", "%d%b%Y", "%B %d, %Y", "%d.%m.%Y", "%m/%d/%Y")
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_frames(clean, name):
    fit = quick(FORMULA, SAME[name](SOURCE), SAME[name](TARGET))
    assert_same(fit, clean)
    assert fit.notes == clean.notes
    assert len(fit.influence()) == len(SOURCE) + len(TARGET)


@pytest.mark.slow
@pytest.mark.parametrize("name", SAME_WITH_NOTE)
def test_same_with_a_note(clean, name):
    change, words = SAME_WITH_NOTE[name]
    fit = quick(FORMULA, change(SOURCE), change(TARGET))
    assert_same(fit, clean)
    assert noted(fit, words)


def first(frame, column, value):
    return frame.assign(**{column: [value, *frame[column].iloc[1:]]})


REFUSED = {
    "either comma": (
        as_text("cd80", "{:,}".format),
        "'cd80' of source holds '1,.*decimals or thousands",
    ),
    "stray": (lambda f: first(f, "cd80", "<50"), "mostly numbers, but also holds '<50'"),
    "both marks": (lambda f: first(as_text("wtkg", str)(f), "wtkg", "72,5"), "'72,5'"),
    "units": (as_text("wtkg", "{:.0f} kg".format), "units"),
    "other dates": (
        as_text("cd80", lambda v: f"{v % 12 + 1}/{v % 9 + 1}/2020"),
        "dates as text",
    ),
    "short years": (as_text("cd80", lambda v: f"{v % 28 + 1}-Dec-20"), "dates as text"),
    **{
        unit: (as_text("wtkg", unit.format), "units")
        for unit in ("{:.0f}kg", "{:.1f}Kg", "{:.0f}g", "{:.0f}mg/dL", "USD {:.0f}", "US${:.0f}")
    },
    "empty column": (lambda f: f.assign(site=np.nan), "'site' is missing in 1,372 rows of source"),
    "text outcome": (lambda f: f.assign(cd496=f["site"]), "outcome 'cd496' must be numbers"),
    "constant outcome": (lambda f: f.assign(cd496=1), "is 1 wherever"),
    "no outcome": (lambda f: f.assign(cd496=np.nan), "missing in every row"),
    "infinite": (lambda f: first(f, "wtkg", np.inf), "'wtkg' is infinite or undefined in 1 row"),
    "infinite outcome": (lambda f: first(f, "cd496", -np.inf), "'cd496' is infinite"),
    "lists": (lambda f: f.assign(cd80=[[1]] * len(f)), "lists"),
    "two headers match": (
        lambda f: f.rename(columns={"wtkg": "WTKG"}).assign(Wtkg=1),
        "could be any of",
    ),
    "no rows": (lambda f: f.head(0), "source has no rows"),
    "not a frame": (lambda f: f.to_numpy(), "must be a pandas or polars"),
    "lazy": (lambda f: pl.from_pandas(f).lazy(), "collect"),
    "two of a name": (
        lambda f: pd.concat([f, f[["wtkg"]]], axis=1),
        "more than one column named 'wtkg'",
    ),
    "in the index": (lambda f: f.set_index("site"), "reset_index"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refused_with_the_cause(name):
    change, cause = REFUSED[name]
    with pytest.raises(sq.DataError, match=cause):
        quick(FORMULA, change(SOURCE), TARGET)


def saved(frame, before="", edit=lambda text: text, read=None, **options):
    return pd.read_csv(
        io.StringIO(before + edit(frame.to_csv(index=False, **options))), **(read or {})
    )


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";", "decimal": ",", "read": {"sep": ";"}},
        {"edit": str.upper},
        {"edit": lambda text: text.replace(",", " , ")},
        {"edit": lambda text: text.replace("\n", "\n,,\n", 3) + "\n\n"},
        {"na_rep": "."},
    ],
)
def test_files_as_people_save_them_give_the_clean_result(clean, options):
    assert_same(quick(FORMULA, saved(SOURCE, **options), saved(TARGET, **options)), clean)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sep": ";"}, "wrong separator.*sep=';'"),
        ({"sep": "\t"}, "wrong separator"),
        ({"before": "ACTG 175,,,,,\n"}, "title was read as the header"),
        ({"before": "ACTG 175\n"}, "title was read as the header"),
    ],
)
def test_misread_files_are_named_as_such(options, cause):
    with pytest.raises(sq.DataError, match=cause):
        quick(FORMULA, saved(SOURCE, **options), TARGET)


@pytest.mark.parametrize(
    ("term", "recode"),
    [
        ("site", lambda codes: codes.map("0{}".format)),
        ("site", lambda codes: codes.astype("category")),
        ("C(site)", lambda codes: codes),
        ("factor(site)", lambda codes: codes.astype(str)),
    ],
)
def test_codes_that_are_marked_as_categories_stay_so(clean, term, recode):
    codes = {label: code for code, label in SITES.items()}
    frames = (f.assign(site=recode(f["site"].map(codes))) for f in (SOURCE, TARGET))
    assert_same(quick(FORMULA.replace("site", term), *frames), clean)


@pytest.mark.parametrize("label", ["Site {}", "S{}", "{}th", "{}A"])
def test_numbered_labels_are_not_taken_for_amounts(label):
    codes = np.arange(len(SOURCE)) % 20
    fit = quick("cd496 ~ treat | 0 | site", SOURCE.assign(site=list(map(label.format, codes))))
    assert len(fit.balance()) == 19


def test_constant_and_duplicated_covariates_are_removed_with_a_note(clean):
    frames = (f.assign(one=0.1, pounds=2.2 * f["wtkg"]) for f in (SOURCE, TARGET))
    fit = quick(FORMULA + " + one + pounds", *frames)
    assert_same(fit, clean)
    assert noted(fit, "'one'", "constant")
    assert noted(fit, "'pounds'", "duplicates 'wtkg'")


def test_the_frames_and_the_random_state_are_not_modified():
    def spoil(column):
        column.iloc[:] = 2 * column
        return column

    source, target = with_empty_rows(SOURCE), TARGET.copy()
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    sq.qte(FORMULA.replace("wtkg", "spoil(wtkg)"), source, target, repeats=1).tidy(joint=True)
    pd.testing.assert_frame_equal(source, with_empty_rows(SOURCE))
    pd.testing.assert_frame_equal(target, TARGET)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.slow
@settings(max_examples=15)
@given(
    labels=st.permutations(["a", "b b", "É", "0x", "`;import os"]),
    scale=st.sampled_from([-1e6, -1, 1e-3, 7]),
    origin=st.integers(-1000, 1000),
    order=st.permutations(list(SOURCE.columns)),
    arms=st.sampled_from([(0, 1), (1, 2), (False, True), ("placebo", "drug"), ("2", "10")]),
    step=st.integers(0, 3),
)
def test_recoding_rescaling_reindexing_and_reordering_change_nothing(
    clean, labels, scale, origin, order, arms, step
):
    source, target = (
        f.assign(
            site=f["site"].map(dict(zip(SITES.values(), labels, strict=False))),
            cd80=f["cd80"] * scale + origin,
        )
        .filter(order)
        .set_axis(np.arange(len(f))[::-1] * step)
        for f in (SOURCE, TARGET)
    )
    source["treat"] = [arms[a] for a in source["treat"]]
    assert_same(quick(FORMULA, source, target), clean)
