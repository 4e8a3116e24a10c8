"""What the summary of a fit says."""

from collections.abc import Iterator, Sequence

import numpy as np

from surrqte.design.log import counted
from surrqte.design.study import Sample, Study
from surrqte.estimation.fit import Fit
from surrqte.inference.checks.diagnostics import Diagnostics, uses_surrogates
from surrqte.results import frames
from surrqte.results.document import Block, Paragraph, Summary, Table
from surrqte.results.pages import digits, effects, outline, words

MOST_TERMS = 16


def fit_summary(
    fit: Fit, level: float, diagnostics: Diagnostics, notes: Sequence[str], doubts: Sequence[str]
) -> Summary:
    blocks = [
        *opening(fit, doubts),
        *_method(fit),
        _samples(fit.study),
        *_visits(fit.study),
        *_effects(fit, level),
        *_gain(fit, diagnostics),
        *_overlap(fit, diagnostics),
        _models(fit),
        *remarks(fit, notes),
    ]
    return Summary(words.title(fit), blocks)


def opening(fit: Fit, doubts: Sequence[str]) -> Iterator[Paragraph]:
    """The warnings, the contrast, and the columns used."""
    yield from (Paragraph("Warning:", doubt, alert=True) for doubt in doubts)
    study = fit.study
    meaning = (
        "Each effect is the gap between two arms' distributions at a quantile (0.5 is the median)."
    )
    if study.times is not None:
        meaning = "A risk is the chance of the event by that time."
    for name, side in zip(study.ends, ("below", "above"), strict=True):
        if name and study.ranking is not None:
            meaning += f" Rows with {name} rank {side} every {study.outcome_name}."
    yield Paragraph("Contrast:", f"{words.contrast(fit)}. {meaning}")
    if who := fit.population.meaning(study):
        yield Paragraph("Population:", who)
    surrogates, covariates = (words.joined(terms, MOST_TERMS) or "none" for terms in study.terms)
    yield Paragraph("Covariates:", f"{covariates}. Surrogates: {surrogates}.")


def remarks(fit: Fit, notes: Sequence[str]) -> Iterator[Paragraph]:
    if (count := len(fit.quantiles)) > outline.MOST_QUANTILES:
        shown = f"At most {outline.MOST_QUANTILES} of the {count} quantiles are shown; see tidy()."
        yield Paragraph("Note:", shown)
    yield from (Paragraph("Note:", note) for note in notes)


def _method(fit: Fit) -> Iterator[Paragraph]:
    if fit.method != "surrogate":
        yield Paragraph(f"Method {fit.method!r}:", f"{words.METHOD_MEANINGS[fit.method]}.")


def _samples(study: Study) -> Table:
    samples = {
        k: s for k, s in (("Source", study.source), ("Target", study.target)) if s is not None
    }

    def clusters(sample: Sample) -> str:
        return digits.BLANK if sample.clusters is None else f"{sample.clusters.max() + 1:,}"

    what, counted_rows = "Outcomes observed", study.observed
    others = {
        f"Rows with {name}": study.outcome == end
        for name, end in zip(study.ends, (-np.inf, np.inf), strict=True)
        if name
    }
    if study.times is not None:
        what, counted_rows = "Events", np.isfinite(study.outcome)
        others = {"Censored before the horizon": ~study.observed}
    by_arm = {study.arm_name(a): counted_rows[study.arm == a] for a in range(len(study.arms))}
    own = [[f"{what}, {arm}", f"{rows.sum():,} of {len(rows):,}"] for arm, rows in by_arm.items()]
    own += [[name, f"{rows.sum():,}"] for name, rows in others.items()]
    rows = [["Rows", *(f"{sample.size:,}" for sample in samples.values())]]
    rows += [[*cells, digits.BLANK][: 1 + len(samples)] for cells in own]
    if any(sample.clusters is not None for sample in samples.values()):
        rows.append(["Clusters", *map(clusters, samples.values())])
    if any(np.ptp(sample.weights) > 0 for sample in samples.values()):
        rows.append(
            ["Sampling weights", *("yes" if np.ptp(s.weights) else "no" for s in samples.values())]
        )
    return Table(["", *samples], rows)


def _visits(study: Study) -> Iterator[Table]:
    """In the order that was used, if anyone left before the last."""
    if all(visit.reached.all() for visit in study.visits):
        return
    rows = []
    for k, visit in enumerate(study.visits, 1):
        when = f"{k}." if study.times is None else f"At {visit.at:g}:"
        # A row whose outcome was settled before a visit passes it without being there.
        settled = np.isinf(study.outcome) & (study.ranking is not None and k > study.ranking.after)
        counts = np.bincount(study.arm[visit.reached & ~settled], minlength=len(study.arms))
        rows.append([f"{when} {words.joined(visit.terms, 3)}", *(f"{n:,}" for n in counts)])
    first = "Rows that reached each visit" if study.times is None else "Rows at risk at each visit"
    table = Table([first, *map(study.arm_name, range(len(study.arms)))], rows)
    yield table if table.fits else Table([first, *map(str, study.arms)], rows)


def _effects(fit: Fit, level: float) -> Iterator[Block]:
    study, sections = fit.study, outline.sections(fit)
    for first, lines in sections:
        yield from effects.effect_tables(fit, level, first, lines)
    if any(each.estimand == "win" for _, lines in sections for each in lines):
        yield Paragraph(
            "Win probability:",
            "the chance that a treated outcome is higher than a control one, with ties counted as "
            "half. With no effect it is 0.5.",
        )
    if study.times is not None:
        text = f"the mean time free of the event up to {study.times.horizon:g}."
        at = outline.shown_quantiles(fit)
        if len(unreached := at[at > max(curve.cdf[-1] for curve in fit.curves)]):
            levels = words.joined([digits.point(x) for x in unreached])
            text += f" Quantiles not reached by then in any arm: {levels}."
        yield Paragraph("Restricted mean:", text)


def _gain(fit: Fit, diagnostics: Diagnostics) -> Iterator[Block]:
    if not (uses_surrogates(fit) and fit.has_errors):
        return
    if fit.study.observed.all():
        yield Paragraph("Surrogates:", "no outcome is missing, so they had nothing to add.")
        return
    at = outline.existing_quantiles(fit)
    if fit.study.times is not None:
        at = at[at <= min(curve.cdf[-1] for curve in fit.curves)]
    table = frames.efficiency(fit, at) if len(at) else None
    if table is None or table["variance_ratio"].isna().all():
        return
    r2 = diagnostics.r2_without_surrogates, diagnostics.r2_with_surrogates
    predicted = f"they take the out-of-fold R-squared from {' to '.join(map(digits.ratio, r2))}. A"
    yield Paragraph(
        "Surrogates:",
        ("a" if np.isnan(r2).any() else predicted)
        + " variance ratio above 1 is a gain: without them, a study would have to be that many "
        "times as large to be as precise.",
    )
    points, ratios = map(digits.point, at), [digits.ratio(x) for x in table["variance_ratio"]]
    if len(fit.arms) == 2:
        show = digits.formatter(table.assign(estimate=1.0))
        errors = (map(show, table[name]) for name in ("std_error", "std_error_no_surrogate"))
        rows = list(zip(points, *errors, ratios, strict=True))
        yield Table(["Quantile", "SE", "SE without", "Variance ratio"], rows)
    else:
        by_arm = np.reshape(ratios, (-1, len(at))).tolist()
        named = [[fit.study.arm_name(a), *row] for a, row in enumerate(by_arm, 1)]
        yield Table(["Variance ratio at", *points], named)


def _overlap(fit: Fit, diagnostics: Diagnostics) -> Iterator[Paragraph]:
    if not fit.has_weights or not (fit.population.is_outside or fit.study.columns.covariates.names):
        return
    if not fit.population.is_outside:
        low, high = diagnostics.treatment_probability_range
        text = f"each row's chance of its own arm is from {low:.2f} to {high:.2f}."
        balance, between = frames.arm_balance(fit, observed=False), "of an arm from the population "
    else:
        size, balance, between = diagnostics.effective_sample_size, frames.sample_balance(fit), ""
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
    """`fit.nuisances` has the learners' shares and terms."""
    chosen = "; ".join(f"{', '.join(used)}: {name}" for name, used in words.learners(fit).items())
    return Paragraph(f"Models ({fit.folds} folds, {counted(fit.repeats, 'split')}):", f"{chosen}.")
