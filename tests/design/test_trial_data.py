"""Events, times and outcomes as trials code them."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import surrqte as sq
from surrqte.design.frames.rounding import tied
from tests.support import NUMBERS, assert_same, noted, quick

ROWS = 400
RNG = np.random.default_rng(0)
ROW = np.arange(ROWS)
EVENT = RNG.random(ROWS) < 0.7
DIED = RNG.random(ROWS) < 0.12
TRIAL = pd.DataFrame(
    {
        "treat": ROW % 2,
        "time": np.ceil(RNG.exponential(300, ROWS)),
        "event": EVENT * 1,
        "died": DIED,
        "y": np.where(DIED | (RNG.random(ROWS) < 0.3), np.nan, RNG.normal(50, 10, ROWS)),
        "start": pd.Timestamp("2019-01-01") + pd.to_timedelta(RNG.integers(400, size=ROWS), "D"),
    }
).assign(end=lambda d: d["start"] + pd.to_timedelta(d["time"], "D"))


def timed(outcome="time, event", horizon=400, **columns):
    formula = f"Surv({outcome}, horizon={horizon}) ~ treat"
    return quick(formula, TRIAL.assign(**columns), quantiles=[0.2, 0.4])


def ranked(event="died", **columns):
    return quick(f"ranked(y, lowest={event}) ~ treat", TRIAL.assign(**columns), quantiles=0.6)


def assert_same_ranks(fit, other):
    np.testing.assert_allclose(*(f.tidy("win")[NUMBERS] for f in (fit, other)))


def refusal(fit, *arguments, **columns):
    with pytest.raises(sq.DataError) as caught:
        fit(*arguments, **columns)
    return str(caught.value)


@pytest.mark.parametrize(
    ("event", "true", "blank"),
    [
        ("flag", "Y", ""),
        ("flag == 'Y'", b"Y", b""),
        ("flag == 'Dead'", "Dead", None),
        ("flag", 1, np.nan),
        ("flag <= 84", 30, np.nan),
    ],
)
def test_an_event_that_is_only_true_or_blank_is_false_where_blank(event, true, blank):
    fit = ranked(event, flag=[true if died else blank for died in DIED])
    assert_same_ranks(fit, ranked())
    assert noted(fit, f"{(~DIED).sum()} blanks", "as false")
    assert_same(timed(f"time, {event}", flag=[true if seen else blank for seen in EVENT]), timed())


def test_a_blank_is_unknown_if_the_column_also_has_false_values():
    unknown = TRIAL["y"].isna() & ~DIED
    fit = ranked("flag", flag=(TRIAL["died"] * 1).mask(unknown))
    assert fit.tidy("cdf", at=0)["estimate"][0] != ranked().tidy("cdf", at=0)["estimate"][0]
    assert not noted(fit, "as false")


def test_an_event_that_is_mostly_blank_is_warned_of_with_advice_that_works():
    day = np.where(DIED, 30, np.where(ROW % 20 == 0, 200, np.nan))
    with pytest.warns(sq.SurrqteWarning, match="read as unknown") as caught:
        ranked("day <= 84", day=day)
    advice = re.search(r"write (.*)\.$", str(caught[0].message))[1]
    assert_same_ranks(ranked(advice, day=day), ranked())


def test_a_flag_may_be_the_outcome_or_say_what_is_observed():
    flagged = TRIAL.assign(flag=np.where(DIED, "Y", ""), seen=np.where(TRIAL["y"] > 0, "Y", ""))
    assert_same(quick("flag ~ treat", flagged), quick("died ~ treat", flagged))
    assert_same(quick("y ~ treat", flagged, observed="seen"), quick("y ~ treat", flagged))
    assert "is 1 wherever" in refusal(quick, "I(y > 0) ~ treat", TRIAL)


@pytest.mark.parametrize(
    ("event", "name", "values"),
    [
        ("CNSR", "CNSR", 1 - EVENT),
        ("CNSR == 1", "CNSR", 1 - EVENT),
        ("os_censored", "os_censored", ~EVENT),
        ("Censor", "Censor", np.where(EVENT, "N", "Y")),
        ("censored", "censored", np.where(EVENT, "", "Y")),
    ],
)
def test_a_censoring_flag_as_the_event_is_warned_of_with_advice_that_works(event, name, values):
    with pytest.warns(sq.SurrqteWarning, match="had no event") as caught:
        timed(f"time, {event}", **{name: values})
    advice = re.search("Write (.*) as the event", str(caught[0].message))[1]
    assert_same(timed(f"time, {advice}", **{name: values}), timed())


@pytest.mark.parametrize("name", ["cens", "uncensored", "not_censored"])
def test_a_name_that_may_mean_the_event_draws_no_warning(name):
    assert_same(timed(f"time, {name}", **{name: EVENT}), timed())


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("CNSR", np.where(EVENT, 0, 1 + ROW % 2)),
        ("status", np.where(EVENT, "Dead", "Alive")),
        ("status", np.where(EVENT, "Relapsed", "Relapse-free")),
        ("status", np.where(EVENT, "", "Alive")),
        ("censor_reason", np.where(EVENT, "", np.where(ROW % 2, "moved", "end of study"))),
        ("status", np.where(EVENT, "Event", np.where(ROW % 2, "No event", "Lost"))),
        ("vital status", pd.Categorical.from_codes(1 - EVENT, ["Died", "Survived"], True)),
    ],
)
def test_the_comparison_that_a_refusal_shows_picks_the_events(name, values):
    text = refusal(timed, f"time, `{name}`", **{name: values})
    (advice,) = re.findall(r"(?:`.*?`|\w+) == (?:'.*?'|\d)|is\.na\(\w+\)", text)
    assert_same(timed(f"time, {advice}", **{name: values}), timed())
    assert "as.numeric" not in text


def test_level_numbers_that_make_survival_the_event_are_warned_of():
    status = pd.Categorical.from_codes(1 - EVENT, ["Dead", "Alive"])
    with pytest.warns(sq.SurrqteWarning, match="write status != 'Alive'"):
        timed("time, as.numeric(status)", status=status)


def test_the_error_for_a_third_code_suggests_comparisons_and_competing_risks():
    text = refusal(timed, "time, status", status=EVENT * (1 + ROW % 2))
    assert "status == 1 or status == 2" in text
    assert "cause=" in text


def test_an_event_that_is_never_true_is_refused_with_the_columns_values():
    assert "never true: 'event' contains 0, 1" in refusal(timed, "time, event == 2")
    labels = np.where(DIED, "Dead", "Alive")
    assert "contains 'Alive', 'Dead'" in refusal(ranked, "status == 'Died'", status=labels)
    assert "contains 0, 1" in refusal(ranked, "event == 2")
    assert noted(ranked(died=False), "never true")


@pytest.mark.parametrize(
    "event", ["time > 9000", "grade == 5", "status == 'Dead'", "died & event > 1"]
)
def test_a_ranked_event_that_may_just_not_have_happened_is_warned_of(event):
    with pytest.warns(sq.SurrqteWarning) as caught:
        fit = ranked(event, grade=ROW % 4, status="Alive")
    assert any(re.search("never true: .* contains", str(each.message)) for each in caught)
    assert_same_ranks(fit, ranked(died=False))


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ("cause=1", EVENT * 1),
        ("cause=0, censored=c(1, 2)", np.where(EVENT, 0, 1 + ROW % 2)),
        (
            "cause='Relapse', censored=['lost', 'well']",
            np.choose(EVENT * 2 | ~EVENT & ROW % 2, ["lost", "well", "relapse"]),
        ),
    ],
)
def test_a_cause_with_no_competing_event_is_the_plain_event(arguments, status):
    assert_same(timed(f"time, status, {arguments}", status=status), timed())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("cause=3", "cause= names 3, which no row of 'event' has. It contains 0, 1"),
        ("cause='death'", "cause= names 'death'"),
        ("cause=1, censored=c(0, 9)", "censored= names 9"),
        ("cause=0", "0 is the cause, and also means censored"),
    ],
)
def test_a_cause_or_a_censoring_code_that_cannot_be_meant_is_refused(arguments, cause):
    assert cause in refusal(timed, f"time, event, {arguments}")


def test_rs_spellings_of_surv_work():
    formula = "survival::Surv(time=time, event=event, type='right', horizon=400) ~ treat"
    assert_same(quick(formula, TRIAL, quantiles=[0.2, 0.4]), timed())


@pytest.mark.parametrize("unit", [10, 12, 365.25])
def test_times_and_changes_made_by_subtraction_keep_their_ties(unit):
    steps = np.ceil(TRIAL["time"] / 100)
    entry = RNG.integers(400, 30000, ROWS)
    data = TRIAL.assign(exact=steps / unit, entry=entry / unit, leave=(entry + steps) / unit)
    data["subtracted"] = data["leave"] - data["entry"]
    at = [0.1, 0.3, 0.25]
    assert data["subtracted"].nunique() > data["exact"].nunique()
    for formula in (f"Surv({{}}, event, horizon=6 / {unit}) ~ treat", "{} ~ treat"):
        fits = [quick(formula.format(t), data) for t in ("exact", "subtracted", "I(leave - entry)")]
        exact, *others = (
            np.r_[
                f.tidy("ate")["estimate"],
                f.params,
                f.tidy("cdf", at=at)["estimate"] if unit < 20 else [],
            ]
            for f in fits
        )
        assert [noted(f, "rounding error") for f in fits] == [False, True, True]
        np.testing.assert_allclose(others, [exact, exact], atol=1e-9)


@pytest.mark.parametrize(
    "values",
    [
        1e9 + RNG.random(100) / 100,
        10.0 ** -np.arange(40.0),
        np.array([0, 0.5, 1e15 + 1, 1e15 + 2]),
        np.array([0, 1e-30, 0.5, 1]),
    ],
)
def test_values_that_really_differ_are_not_tied(values):
    assert len(set(tied(values))) == len(set(values))


def test_a_change_that_is_only_rounding_error_is_zero():
    changes = np.array([0.1 + 0.2 - 0.3, 0.3 - 0.1 - 0.2, 70.3 - 70, 1, np.nan])
    np.testing.assert_array_equal(tied(changes), [0, 0, 0.3, 1, np.nan])


def written(form):
    return lambda dates: dates.dt.strftime(form)


@pytest.mark.parametrize(
    ("call", "store"),
    [
        ("as.Date(t, origin='1960-01-01')", lambda d: (d - pd.Timestamp("1960")).dt.days),
        ("as.Date(t, '1899-12-30')", lambda d: (d - pd.Timestamp("1899-12-30")).dt.days * 1.0),
        ("as.Date(t)", lambda d: (d - pd.Timestamp("1970")).dt.days),
        ("as.Date(t)", lambda d: d.dt.strftime("%Y%m%d").astype(int)),
        ("as.Date(t, '%d%m%Y')", lambda d: d.dt.strftime("%d%m%Y").astype(int)),
        ("as.Date(t, format='%y-%m-%d')", written("%y-%m-%d")),
        ("as.Date(t)", written("%Y/%m/%d")),
        ("as.Date(t)", written("%d %b %Y")),
        ("as.Date(t)", lambda d: d.dt.strftime("%d/%m/%Y").astype("category")),
        ("as.Date(t)", lambda d: d + pd.Timedelta(hours=9)),
    ],
)
def test_as_date_gives_days(call, store):
    assert_same(timed(f"end - {call}, event", t=store(TRIAL["start"])), timed())


def test_dates_that_could_be_either_way_round_need_a_format():
    start = TRIAL["start"].dt.to_period("M").dt.to_timestamp()
    columns = {"t": start.dt.strftime("%d/%m/%Y"), "end": start + (TRIAL["end"] - TRIAL["start"])}
    for time in ("end - as.Date(t)", "end - t"):
        assert "format='%d/%m/%Y'" in refusal(timed, f"{time}, event", **columns)
    assert_same(timed("end - as.Date(t, format='%d/%m/%Y'), event", **columns), timed())


@pytest.mark.parametrize("form", ["%d-%b-%y", "%d.%m.%y", "%d%b%y"])
def test_the_format_that_a_refusal_shows_reads_the_dates(form):
    text = TRIAL["start"].dt.strftime(form)
    advice = re.search("format='.*?'", refusal(timed, "end - as.Date(t), event", t=text))[0]
    assert_same(timed(f"end - as.Date(t, {advice}), event", t=text), timed())
    with pytest.raises(sq.FormulaError, match="cannot read 't'"):
        timed("end - as.Date(t, format='%Y/%m'), event", t=text)


def test_a_difference_of_eight_digit_dates_is_warned_of():
    columns = {name: TRIAL[name].dt.strftime("%Y%m%d").astype(int) for name in ("start", "end")}
    with pytest.warns(sq.SurrqteWarning, match=r"look like dates.*as\.Date"):
        timed("end - start, event", **columns)
    assert "contains dates" in refusal(timed, "end, event", **columns)


@pytest.mark.parametrize(
    ("outcome", "codes"), [("y", [999]), ("y", [-99]), ("y", [998, 999]), ("log(y)", [9999])]
)
def test_a_placeholder_in_the_outcome_is_warned_of(outcome, codes):
    data = TRIAL.assign(y=TRIAL["y"].fillna(pd.Series(np.resize(codes, ROWS))), seen=TRIAL["y"] > 0)
    with pytest.warns(sq.SurrqteWarning) as caught:
        quick(f"{outcome} ~ treat", data)
    assert re.search(f"'y' is .*{codes[-1]} in .*observed=", str(caught[0].message))
    plain = quick(f"{outcome} ~ treat", TRIAL)
    assert_same(quick(f"{outcome} ~ treat", data, observed="seen"), plain)


def test_a_placeholder_that_is_dealt_with_or_ordinary_is_not_warned_of():
    data = TRIAL.assign(coded=TRIAL["y"].fillna(999), near=(TRIAL["y"] + 45).round())
    assert (data["near"] == 99).any()
    assert_same(quick("coded.replace(999, NA) ~ treat", data), quick("y ~ treat", data))
    assert "far from" not in quick("near ~ treat", data).summary().as_text()


def test_an_arm_that_was_read_as_missing_is_warned_of():
    def read(*labels, **options):
        text = TRIAL.assign(dose=np.resize(labels, ROWS)).to_csv(index=False)
        return pd.read_csv(io.StringIO(text), **options)

    with pytest.warns(sq.SurrqteWarning, match="missing in 134 rows.*keep_default_na=False"):
        quick("y ~ dose", read("None", 5, 10))
    assert "missing in 200 rows" in refusal(quick, "y ~ dose", read("None", "Drug"))
    assert quick("y ~ dose", read("None", 5, 10, keep_default_na=False)).nobs == ROWS


@pytest.mark.parametrize("mark", ["{:.0f}+", ">{:.0f}", "\u2265 {:.0f}"])
def test_censoring_marks_are_refused_with_advice_that_works(mark):
    marked = np.where(EVENT, TRIAL["time"].map("{:.0f}".format), TRIAL["time"].map(mark.format))
    text = refusal(quick, "t ~ treat", TRIAL.assign(t=marked))
    assert "censored" in text
    assert "censored" in refusal(quick, "log(t) ~ treat", TRIAL.assign(t=marked))
    assert_same(timed(re.search(r"write Surv\((.*)\) as", text)[1], t=marked), timed())


def test_values_below_a_limit_are_refused_with_advice_that_works():
    low = TRIAL["y"] < 38
    data = TRIAL.assign(v=TRIAL["y"].astype(object).mask(low, "<38"), low=low.where(TRIAL["y"] > 0))
    advice = re.search(r"write (.*) as the", refusal(quick, "v ~ treat", data))[1]
    assert_same_ranks(
        quick(f"{advice} ~ treat", data), quick("ranked(y, lowest=low) ~ treat", data)
    )
