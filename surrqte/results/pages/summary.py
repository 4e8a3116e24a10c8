"""What the summary of a fit says."""

from collections.abc import Iterator, Sequence

import numpy as np

from surrqte.design.log import counted
from surrqte.design.sample import Sample
from surrqte.design.study import Study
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
    return Summary(fit.study.outcome.words.title, blocks)


def opening(fit: Fit, doubts: Sequence[str]) -> Iterator[Paragraph]:
    """The warnings, the contrast, and the columns used."""
    yield from (Paragraph("Warning:", doubt, alert=True) for doubt in doubts)
    study = fit.study
    yield Paragraph("Contrast:", f"{words.contrast(fit)}. {study.outcome.words.meaning}")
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

    (what, counted_rows), *others = study.outcome.tallies.items()
    by_arm = {study.arm_name(a): counted_rows[study.arm == a] for a in range(len(study.arms))}
    own = [[f"{what}, {arm}", f"{rows.sum():,} of {len(rows):,}"] for arm, rows in by_arm.items()]
    own += [[name, f"{rows.sum():,}"] for name, rows in others]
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
        when = f"{k}." if np.isnan(visit.at) else f"At {visit.at:g}:"
        counts = np.bincount(study.arm[visit.reached], minlength=len(study.arms))
        rows.append([f"{when} {words.joined(visit.terms, 3)}", *(f"{n:,}" for n in counts)])
    first = study.outcome.words.visits
    table = Table([first, *map(study.arm_name, range(len(study.arms)))], rows)
    yield table if table.fits else Table([first, *map(str, study.arms)], rows)


def _effects(fit: Fit, level: float) -> Iterator[Block]:
    study, sections = fit.study, outline.sections(fit)
    for first, lines in sections:
        yield from effects.effect_tables(fit, level, first, lines)
    said, at = study.outcome.words, outline.shown_quantiles(fit)
    shown = [each.estimand for _, lines in sections for each in lines]
    for estimand in filter(said.glosses.__contains__, shown):
        yield Paragraph(f"{said.names[estimand]}:", said.glosses[estimand])
    if len(unreached := np.setdiff1d(at, outline.existing_quantiles(fit))):
        levels = words.joined([digits.point(x) for x in unreached])
        yield Paragraph("Quantiles not reached by then in any arm:", f"{levels}.")


def _gain(fit: Fit, diagnostics: Diagnostics) -> Iterator[Block]:
    if not (uses_surrogates(fit) and fit.has_errors):
        return
    if fit.study.observed.all():
        yield Paragraph("Surrogates:", "no outcome is missing, so they had nothing to add.")
        return
    at = outline.finite_quantiles(fit)
    table = frames.efficiency(fit, at) if len(at) else None
    if table is None or table["variance_ratio"].isna().all():
        return
    r2 = diagnostics.r2_without_surrogates, diagnostics.r2_with_surrogates
    predicted = f"they take the out-of-fold R-squared from {' to '.join(map(digits.ratio, r2))}. A"
    yield Paragraph(
        "Surrogates:",
        ("a" if np.isnan(r2).any() else predicted)
        + " variance ratio above 1 is a gain: without them, a study would have to be that many "
        "times as large to be as precise. Each is an average over the nearby quantiles.",
    )
    points, ratios = map(digits.point, at), [digits.ratio(x) for x in table["variance_ratio"]]
    by_arm = np.reshape(ratios, (-1, len(at))).tolist()
    named = [[fit.study.arm_name(a), *row] for a, row in enumerate(by_arm, 1)]
    if len(fit.arms) == 2:
        yield Table(["Quantile", "Variance ratio"], list(zip(points, ratios, strict=True)))
    else:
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
