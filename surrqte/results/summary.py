"""What the summaries of a fit and of a comparison say."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray
from surrqte.design.log import counted
from surrqte.design.study import Sample
from surrqte.estimation.fit import Fit
from surrqte.estimation.methods import METHODS
from surrqte.estimation.questions import Mean
from surrqte.inference.diagnostics import Diagnostics, uses_surrogates
from surrqte.results import digits, tables
from surrqte.results.document import Paragraph, Summary, Table

MOST_QUANTILES = 9
METHOD_MEANINGS = {
    "surrogate": "regression and weighting, with the surrogates",
    "no_surrogate": "regression and weighting, without the surrogates",
    "ipw": "weighting of the observed outcomes alone",
    "plugin": "regression alone, which has no valid standard error",
    "source": "the effect in the source population, with no transport",
}


def shown_quantiles(fit: Fit) -> FloatArray:
    count = len(fit.quantiles)
    return fit.quantiles[np.linspace(0, count - 1, min(count, MOST_QUANTILES)).round().astype(int)]


def fit_summary(
    fit: Fit, level: float, diagnostics: Diagnostics, notes: Sequence[str], doubts: Sequence[str]
) -> Summary:
    at = shown_quantiles(fit)
    blocks = [
        _contrast(fit),
        *_method(fit),
        _samples(fit, diagnostics),
        *_effects(fit, at, level),
        *_gain(fit, at, diagnostics),
        *_overlap(fit, diagnostics),
        _models(fit),
        *_remarks(fit, notes, doubts),
    ]
    return Summary(title(fit), blocks)


def title(fit: Fit) -> str:
    return f"Quantile treatment effects on {fit.study.outcome_name}"


def _contrast(fit: Fit) -> Paragraph:
    name, (control, *treated) = fit.study.treatment_name, fit.study.arms
    return Paragraph(
        "Contrast:",
        f"{name} = {' or '.join(map(str, treated))} against {name} = {control}, in the "
        f"{'source' if fit.target is None else 'target'} population. Each effect is the gap "
        "between two arms' distributions at a quantile (0.5 is the median).",
    )


def _method(fit: Fit) -> Iterator[Paragraph]:
    if fit.method != "surrogate":
        yield Paragraph(f"Method {fit.method!r}:", f"{METHOD_MEANINGS[fit.method]}.")


def _samples(fit: Fit, diagnostics: Diagnostics) -> Table:
    study = fit.study
    samples = {
        k: s for k, s in (("Source", study.source), ("Target", study.target)) if s is not None
    }

    def clusters(sample: Sample) -> str:
        return digits.BLANK if sample.clusters is None else f"{sample.clusters.max() + 1:,}"

    rows = [["Rows", *(f"{sample.size:,}" for sample in samples.values())]]
    for arm in study.arms:
        seen = f"{diagnostics.observed_outcomes[arm]:,} of {diagnostics.arm_sizes[arm]:,}"
        cells = [f"Outcomes observed, {study.treatment_name} = {arm}", seen, digits.BLANK]
        rows.append(cells[: 1 + len(samples)])
    if any(sample.clusters is not None for sample in samples.values()):
        rows.append(["Clusters", *map(clusters, samples.values())])
    if any(np.ptp(sample.weights) > 0 for sample in samples.values()):
        rows.append(
            ["Sampling weights", *("yes" if np.ptp(s.weights) else "no" for s in samples.values())]
        )
    return Table(["", *samples], rows)


def _arm_headers(fit: Fit) -> list[str] | None:
    """The fullest names that leave the table 80 columns wide, if any do."""
    for prefix in (f"{fit.study.treatment_name} = ", ""):
        headers = [f"{prefix}{arm}" for arm in fit.study.arms]
        if max(map(len, headers)) <= 11:
            return headers
    return None


def _effects(fit: Fit, at: FloatArray, level: float) -> Iterator[Paragraph | Table]:
    """For each contrast, the two arms' quantiles and means beside their differences."""
    qte, ate = tables.tidy(fit, "qte", at, level), tables.tidy(fit, "ate", None, level)
    show = digits.formatter(qte if qte["std_error"].notna().any() else ate)
    values = [
        np.append(c.quantile(at), a.estimate(Mean()))
        for c, a in zip(fit.curves, fit.arms, strict=True)
    ]
    points, names = [*(f"{x:.4g}" for x in at), "Mean"], _arm_headers(fit)
    for a, (label, own) in enumerate(pd.concat([qte, ate]).groupby("contrast", sort=False), 1):
        rows = [
            [
                points[k],
                *map(show, (values[0][k], values[a][k], row.estimate, row.std_error)),
                digits.interval(row.conf_low, row.conf_high, show),
                digits.p_value(row.p_value),
            ]
            for k, row in enumerate(own.itertuples())
        ]
        if names is None and len(fit.arms) > 2:
            yield Paragraph(f"{label}:", "")
        arms = ["Control", "Treated"] if names is None else [names[0], names[a]]
        yield Table(
            ["Quantile", *arms, "Effect", "SE", f"{digits.percent(level)} interval", "p"], rows
        )


def _gain(fit: Fit, at: FloatArray, diagnostics: Diagnostics) -> Iterator[Paragraph | Table]:
    if not (uses_surrogates(fit) and fit.has_errors):
        return
    if fit.study.observed.all():
        yield Paragraph("Surrogates:", "no outcome is missing, so they had nothing to add.")
        return
    table = tables.efficiency(fit, at)
    r2 = diagnostics.r2_without_surrogates, diagnostics.r2_with_surrogates
    yield Paragraph(
        "Surrogates:",
        f"they take the out-of-fold R-squared from {' to '.join(map(digits.ratio, r2))}. A "
        "variance ratio above 1 is a gain: to be as precise without them, the study would need "
        "the observed outcomes in the last column.",
    )
    show = digits.formatter(table.assign(estimate=1.0))
    headers = ["Quantile", "SE", "SE without", "Variance ratio", "Outcomes"]
    rows = [
        [
            f"{row.quantile:.4g}",
            show(row.std_error),
            show(row.std_error_no_surrogate),
            digits.ratio(row.variance_ratio),
            digits.BLANK
            if np.isnan(row.equivalent_outcomes)
            else f"{row.equivalent_outcomes:,.0f}",
        ]
        for row in table.itertuples()
    ]
    if len(fit.arms) == 2:
        yield Table(headers, rows)
    else:
        arms = [str(arm) for arm in fit.study.arms[1:] for _ in at]
        named = [[arm, *row] for arm, row in zip(arms, rows, strict=True)]
        yield Table([fit.study.treatment_name, *headers], named, text_columns=2)


def _overlap(fit: Fit, diagnostics: Diagnostics) -> Iterator[Paragraph]:
    if not fit.has_weights or not (fit.target or fit.study.columns.covariates.names):
        return
    if fit.target is None:
        low, high = diagnostics.treatment_probability_range
        text = f"each row's chance of its own arm is from {low:.2f} to {high:.2f}."
        balance, between = tables.arm_balance(fit, observed=False), "of an arm from the population "
    else:
        size, balance, between = diagnostics.effective_sample_size, tables.sample_balance(fit), ""
        text = (
            f"weighted to resemble the target, the source has an effective size of {size:,.0f} "
            f"rows ({size / diagnostics.n_source:.0%})."
        )
    if len(balance):
        before, after = balance["smd_before"].abs(), balance["smd_after"].abs()
        text += (
            f" The largest standardised difference {between}is {before.max():.2f} "
            f"({balance['term'][before.idxmax()]}) before weighting and {after.max():.2f} after."
        )
    yield Paragraph("Overlap:", text)


def _models(fit: Fit) -> Paragraph:
    """The learners that any arm's model blends; `fit.nuisances` has their shares and terms."""
    by_name: dict[str, list[str]] = {}
    for argument, by_arm in fit.fitted.items():
        fitted = [each for stages in by_arm for each in stages]
        parts = (re.sub(r"^\d+% ", "", part) for f in fitted for part in f.name.split(" + "))
        names = [name for name in dict.fromkeys(parts) if name not in ("not needed", "not used")]
        added = len({term for f in fitted for term in f.added})
        if names and not (argument == "baseline_model" and not uses_surrogates(fit)):
            terms = f", with {counted(added, 'nonlinear term')}" if added else ""
            arguments = by_name.setdefault(" + ".join(names) + terms, [])
            arguments.append(argument.removesuffix("_model"))
    chosen = "; ".join(f"{', '.join(arguments)}: {name}" for name, arguments in by_name.items())
    return Paragraph(f"Models ({fit.folds} folds, {counted(fit.repeats, 'split')}):", f"{chosen}.")


def _remarks(fit: Fit, notes: Sequence[str], doubts: Sequence[str]) -> Iterator[Paragraph]:
    if len(fit.quantiles) > MOST_QUANTILES:
        yield Paragraph(
            "Note:",
            f"{MOST_QUANTILES} of the {len(fit.quantiles)} quantiles are shown; see tidy().",
        )
    yield from (Paragraph("Note:", note) for note in notes)
    yield from (Paragraph("Warning:", doubt) for doubt in doubts)


def comparison_summary(
    fits: Mapping[str, Fit],
    table: pd.DataFrame,
    level: float,
    notes: Sequence[str],
    doubts: Sequence[str],
) -> Summary:
    lead = next(
        (fit for fit in fits.values() if METHODS[fit.method].transport), next(iter(fits.values()))
    )
    blocks: list[Paragraph | Table] = [_contrast(lead)]
    headers = [
        "Quantile",
        "Method",
        "Effect",
        "SE",
        f"{digits.percent(level)} interval",
        "Length ratio",
    ]
    show = digits.formatter(table)
    for label, own in table.groupby("contrast", sort=False):
        if len(lead.arms) > 2:
            blocks.append(Paragraph(f"{label}:", ""))
        rows = [
            [
                *(
                    f"{quantile:.4g}" if k == 0 else "",
                    row.method,
                    show(row.estimate),
                    show(row.std_error),
                ),
                *(
                    digits.interval(row.conf_low, row.conf_high, show),
                    digits.ratio(row.length_ratio),
                ),
            ]
            for quantile, group in own.groupby("quantile", sort=False)
            for k, row in enumerate(group.itertuples())
        ]
        blocks.append(Table(headers, rows, text_columns=2))
    if (reference := reference_method(fits)) is not None:
        blocks.append(
            Paragraph("Length ratio:", f"each interval's length over that of {reference!r}.")
        )
    blocks += [Paragraph(f"{name}:", f"{METHOD_MEANINGS[name]}.") for name in fits]
    return Summary(f"{title(lead)}, by method", [*blocks, *_remarks(lead, notes, doubts)])


def reference_method(fits: Mapping[str, Fit]) -> str | None:
    """Whose intervals the others are measured against."""
    usable = [name for name, fit in fits.items() if fit.has_errors]
    return "surrogate" if "surrogate" in usable else next(iter(usable), None)
