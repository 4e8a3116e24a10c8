"""Data frames that were read from SAS, Stata, SPSS or Arrow."""

import decimal
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import surrqte as sq
from tests.support import assert_same, noted, quick

FORMULA = "cd496 ~ treat | cd420 | age + gender"
SOURCE = sq.datasets.actg175_split()[0][["cd496", "treat", "cd420", "age", "gender", "r", "arms"]]


@pytest.fixture(scope="module")
def clean():
    return quick(FORMULA, SOURCE)


def through_stata(frame, labels=None, **options):
    file = io.BytesIO()
    frame.to_stata(file, write_index=False, value_labels=labels)
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)


def recoded(column, *labels):
    return SOURCE.assign(**{column: pd.Series(labels).take(SOURCE[column]).array})


ORDERED = SOURCE.assign(treat=pd.Categorical.from_codes(SOURCE["treat"], ["zdv", "mix"], True))
SAME = {
    "bytes": recoded("treat", b"Placebo ", "Actif \xe9".encode("latin-1")),
    "zeros from SAS": SOURCE.astype(float).replace(0.0, 5.397605346934028e-79),
    "Stata's missing values": through_stata(SOURCE, convert_missing=True),
    "a Y/N treatment": recoded("treat", "N", "Y"),
    "float32": SOURCE.astype("float32"),
    "ordered, through pyarrow": pa.Table.from_pandas(ORDERED),
    "ordered, in an Arrow dtype": pa.Table.from_pandas(ORDERED).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "a polars Enum": pl.from_pandas(ORDERED.astype({"treat": str})).cast(
        {"treat": pl.Enum(["zdv", "mix"])}
    ),
    "an unused Int128": pl.from_pandas(SOURCE).select(pl.col("r").cast(pl.Int128), pl.exclude("r")),
    "unused duplicate columns": pd.concat([SOURCE, SOURCE[["r"]]], axis=1),
}


@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_frame(clean, name):
    assert_same(quick(FORMULA, SAME[name]), clean)


def test_y_and_n_say_what_is_observed(clean):
    assert_same(quick(FORMULA, recoded("r", "N", "Y"), observed="r"), clean)


def test_float32_levels_match_typed_numbers():
    doses = recoded("treat", 0.7, 0.3).astype({"treat": "float32"})
    assert quick(FORMULA, doses, control=0.7).tidy()["contrast"][0] == "0.3 vs 0.7"


def test_a_control_that_is_only_first_in_the_alphabet_is_warned_of():
    alphabetical = recoded("treat", "Waitlist", "CBT").astype({"treat": "category"})
    with pytest.warns(sq.SurrqteWarning, match="'CBT' was used as the control"):
        quick(FORMULA, alphabetical)
    quick(FORMULA, ORDERED)


def test_a_number_with_a_labelled_value_is_noted():
    labelled = through_stata(SOURCE, {"age": {12: "12 or under"}})
    assert noted(quick(FORMULA, labelled), "'age'", "'12 or under'", "stored as a category")


def test_labels_that_differ_only_in_case_stay_distinct():
    formula = "cd496 ~ treat | 0 | geno"
    data = SOURCE.assign(geno=np.array(["AA", "Aa", "aa"])[SOURCE["age"] % 3])
    assert len(quick(formula, data).balance()) == 2
    data.loc[data.index[:100], "geno"] = "unknown"
    with pytest.warns(sq.SurrqteWarning, match="differ only in case"):
        quick(formula, data)


def test_labels_that_represent_the_same_number_stay_distinct():
    versions = recoded("arms", "1.0", "1.1", "1.10", "1.2")
    assert list(quick("cd496 ~ arms", versions).diagnostics.arm_sizes) == [
        "1.0",
        "1.1",
        "1.10",
        "1.2",
    ]
    versions["arms"] = np.roll(versions["arms"].to_numpy(), 1)
    assert len(quick("cd496 ~ treat | 0 | arms", versions).balance()) == 3


@pytest.mark.parametrize("kind", [decimal.Decimal, int, str])
def test_long_identifiers_are_distinct_clusters(kind):
    site = np.arange(len(SOURCE)) % 60
    long = pd.Series([kind(10**20 + int(k)) for k in site], SOURCE.index, dtype=object)
    assert_same(*(quick(FORMULA, SOURCE.assign(site=s), cluster="site") for s in (site, long)))


def test_dotted_names_and_late_dates(clean):
    late = np.datetime64("9000-01-01", "s") + SOURCE["age"].to_numpy() * np.timedelta64(1, "D")
    for dates in (late, late.astype(object), late.astype(str)):
        assert_same(
            quick(FORMULA.replace("age", "V3..BOP."), SOURCE.assign(**{"V3..BOP.": dates})), clean
        )


def test_shifts_may_be_durations_and_quantiles_may_come_from_arange(clean):
    fit = quick(FORMULA, SOURCE.assign(cd496=pd.to_timedelta(SOURCE["cd496"], "D")))
    pd.testing.assert_frame_equal(
        fit.sensitivity(pd.to_timedelta([0, -36], "h")), clean.sensitivity([0, -1.5])
    )
    assert 0.3 in quick(FORMULA, SOURCE, quantiles=np.arange(0.1, 1, 0.1)).params.index
