"""What the summaries of a fit and of a comparison say."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from surrqte._arrays import FloatArray
from surrqte.design.log import counted
from surrqte.design.study import Sample
from surrqte.estimation.fit import Fit
from surrqte.estimation.methods import METHODS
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
        _samples(fit, diagnostics),
        *effects(fit, at, level),
        *_gain(fit, at, diagnostics),
        *_overlap(fit, diagnostics),
        _models(fit),
        *_remarks(fit, notes, doubts),
    ]
    return Summary(title(fit), blocks)


def title(fit: Fit) -> str:
    return f"Quantile treatment effects on {fit.study.outcome_name}"


def _contrast(fit: Fit, method: bool = True) -> Paragraph:
    name, (control, *treated) = fit.study.treatment_name, fit.study.arms
    population = "source" if fit.target is None else "target"
    text = f"{name} = {' or '.join(map(str, treated))} against {name} = {control}, in the {population} population."
    if method and fit.method != "surrogate":
        text += f" Method {fit.method!r}: {METHOD_MEANINGS[fit.method]}."
    return Paragraph("Contrast:", text)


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


def effects(fit: Fit, at: FloatArray, level: float) -> list[Table]:
    """For each contrast, the two arms' quantiles and means beside their differences."""
    effect = pd.concat([tables.tidy(fit, "qte", at, level), tables.tidy(fit, "ate", None, level)])
    values = [
        np.append(c.quantile(at), a.estimate(None))
        for c, a in zip(fit.curves, fit.arms, strict=True)
    ]
    names = [f"{fit.study.treatment_name} = {arm}" for arm in fit.study.arms]
    if max(map(len, names)) > 10:
        names = [str(arm) if len(str(arm)) <= 10 else f"{str(arm)[:8]}.." for arm in fit.study.arms]
    found, show = [], digits.formatter(effect[effect["quantile"].notna()])
    for a, label in enumerate(tables.contrast_labels(fit), start=1):
        own = effect[effect["contrast"] == label]
        mean = digits.formatter(own.tail(1)) if own["std_error"].head(-1).isna().all() else show
        rows = []
        for k, row in enumerate(own.itertuples()):
            name, text = (f"{at[k]:.4g}", show) if k < len(at) else ("Mean", mean)
            numbers = map(text, (values[0][k], values[a][k], row.estimate, row.std_error))
            limits = digits.interval(row.conf_low, row.conf_high, text)
            rows.append([name, *numbers, limits, digits.p_value(row.p_value)])
        headers = [
            "Quantile",
            names[0],
            names[a],
            "Effect",
            "SE",
            f"{digits.percent(level)} interval",
            "p",
        ]
        found.append(Table(headers, rows))
    return found


def _gain(fit: Fit, at: FloatArray, diagnostics: Diagnostics) -> Iterator[Paragraph | Table]:
    if not (uses_surrogates(fit) and fit.has_errors):
        return
    if fit.study.observed.all():
        yield Paragraph("Surrogates:", "no outcome is missing, so they had nothing to add.")
        return
    table, several = tables.efficiency(fit, at), len(fit.arms) > 2
    yield Paragraph(
        "Surrogates:",
        f"they take the out-of-fold R-squared from {digits.ratio(diagnostics.r2_without_surrogates)} "
        f"to {digits.ratio(diagnostics.r2_with_surrogates)}. A variance ratio above 1 is a gain: to "
        "be as precise without them, the study would need the observed outcomes in the last column.",
    )
    show = digits.formatter(table.assign(estimate=1.0))
    headers = ["Contrast", "Quantile", "SE", "SE without", "Variance ratio", "Outcomes"]
    rows = [
        [
            *(
                row.contrast,
                f"{row.quantile:.4g}",
                show(row.std_error),
                show(row.std_error_no_surrogate),
            ),
            digits.ratio(row.variance_ratio),
            digits.BLANK
            if np.isnan(row.equivalent_outcomes)
            else f"{row.equivalent_outcomes:,.0f}",
        ][not several :]
        for row in table.itertuples()
    ]
    yield Table(headers[not several :], rows, text_columns=1 + several)


def _overlap(fit: Fit, diagnostics: Diagnostics) -> Iterator[Paragraph]:
    if fit.target is None:
        if fit.study.columns.covariates.names:
            low, high = diagnostics.treatment_probability_range
            yield Paragraph(
                "Overlap:", f"each row's chance of its own arm is from {low:.2f} to {high:.2f}."
            )
        return
    size, balance = diagnostics.effective_sample_size, tables.balance(fit)
    text = (
        f"weighted to resemble the target, the source has an effective size of {size:,.0f} rows "
        f"({size / diagnostics.n_source:.0%})."
    )
    if len(balance):
        before, after = balance["smd_before"].abs(), balance["smd_after"].abs()
        text += (
            f" The largest standardised difference is {before.max():.2f} "
            f"({balance['term'][before.idxmax()]}) before weighting and {after.max():.2f} after."
        )
    yield Paragraph("Overlap:", text)


def _models(fit: Fit) -> Paragraph:
    by_name: dict[str, list[str]] = {}
    for argument, fitted in fit.fitted.items():
        names = dict.fromkeys(f.name for f in fitted if f.name not in ("not needed", "not used"))
        added = len({term for f in fitted for term in f.added})
        if names and not (argument == "baseline_model" and not uses_surrogates(fit)):
            name = " / ".join(names) + (
                f", with {counted(added, 'nonlinear term')}" if added else ""
            )
            by_name.setdefault(name, []).append(argument.removesuffix("_model"))
    chosen = "; ".join(f"{', '.join(arguments)}: {name}" for name, arguments in by_name.items())
    return Paragraph(f"Models ({fit.folds} folds, {counted(fit.repeats, 'split')}):", f"{chosen}.")


def _remarks(fit: Fit, notes: Sequence[str], doubts: Sequence[str]) -> Iterator[Paragraph]:
    if len(fit.quantiles) > MOST_QUANTILES:
        yield Paragraph(
            "Note:",
            f"{MOST_QUANTILES} of the {len(fit.quantiles)} quantiles are shown; tidy() has them all.",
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
    blocks: list[Paragraph | Table] = [_contrast(lead, method=False)]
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
