"""The summary of one fit."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from surrqte._messages import counted
from surrqte.design.sample import Sample
from surrqte.design.study import Study
from surrqte.estimation.fit import Fit
from surrqte.inference.diagnostics.figures import Diagnostics, uses_surrogates
from surrqte.inference.estimands import QUANTILE
from surrqte.inference.estimands.mean import is_binary
from surrqte.inference.estimands.points import MOST_QUANTILES
from surrqte.inference.sampling import count_units
from surrqte.results import frames
from surrqte.results.analysis import Analysis
from surrqte.results.document import Block, Paragraph, Summary, Table
from surrqte.results.estimates import Panel
from surrqte.results.pages import digits, effects, outline, words
from surrqte.results.pages.footnotes import footnotes
from surrqte.results.pages.notes import fit_notes

MOST_TERMS = 16


def fit_summary(analysis: Analysis) -> Summary:
    fit = analysis.labelled
    blocks = [
        *effects.warning_paragraphs(analysis.texts(analysis.warnings)),
        *opening(fit),
        *_method(fit),
        _samples(fit),
        *_visits(fit.study),
        *estimate_blocks(fit, outline.sections(fit), partial(Panel.of, analysis), analysis.level),
        *_gain(fit, analysis.diagnostics),
        *_overlap(fit, analysis.diagnostics),
        *_models(fit),
        *note_paragraphs(fit, fit_notes(analysis, fit)),
    ]
    return Summary(effects.summary_title(fit), blocks)


def opening(fit: Fit) -> Iterator[Paragraph]:
    """Yield the contrast, the population and the variables."""
    study = fit.study
    population = fit.population.meaning(study)
    if study.has_treatment:
        meaning = "" if outline.leads_with_mean(fit) else study.outcome.words.meaning
        yield Paragraph("Contrast:", f"{words.comparison(fit)}. {meaning}".strip())
    else:
        estimand = f"the distribution of {study.outcome.words.subject} {words.population(fit)}."
        yield Paragraph("Estimand:", f"{estimand} {study.outcome.words.rule}".strip())
    if population:
        yield Paragraph("Population:", population)
    surrogates, covariates = (words.joined(terms, MOST_TERMS) or "none" for terms in study.terms)
    yield Paragraph("Covariates:", f"{covariates}. Surrogates: {surrogates}.")
    if study.source_only:
        yield Paragraph(
            "Not recorded in the target:",
            f"{words.joined(study.source_only, MOST_TERMS)}. Their distribution is assumed to be "
            "the same in both populations, given the other covariates.",
        )


def note_paragraphs(fit: Fit, notes: Sequence[str]) -> Iterator[Paragraph]:
    if (count := len(fit.quantiles)) > MOST_QUANTILES:
        shown = f"At most {MOST_QUANTILES} of the {count} quantiles are shown; see tidy()."
        yield Paragraph("Note:", shown)
    yield from (Paragraph("Note:", note) for note in notes)


def _method(fit: Fit) -> Iterator[Paragraph]:
    if fit.method != "surrogate":
        yield Paragraph(f"Method {fit.method!r}:", f"{words.METHOD_MEANINGS[fit.method]}.")


def _samples(fit: Fit) -> Table:
    study = fit.study
    samples = [each for each in (study.source, study.target) if each is not None]

    def clusters(sample: Sample) -> str:
        return digits.BLANK if sample.clusters is None else f"{count_units(sample):,}"

    def strata(sample: Sample) -> str:
        return digits.BLANK if sample.strata is None else f"{len(sample.strata.units):,}"

    (name, is_counted), *others = study.outcome.tallies.items()
    tallies = []
    for a in range(len(study.arms)):
        in_arm = is_counted[study.arm == a]
        label = f"{name}, {study.arm_name(a)}" if study.has_treatment else name
        tallies.append([label, f"{in_arm.sum():,} of {len(in_arm):,}"])
    tallies += [[name, f"{is_counted.sum():,}"] for name, is_counted in others]
    rows = [["Participants", *(f"{sample.size:,}" for sample in samples)]]
    rows += [[*cells, digits.BLANK][: 1 + len(samples)] for cells in tallies]
    if any(sample.strata is not None and len(sample.strata.units) > 1 for sample in samples):
        rows.append(["Strata", *map(strata, samples)])
    if any(sample.clusters is not None for sample in samples):
        rows.append(["Clusters", *map(clusters, samples)])
    if any(np.ptp(sample.weights) > 0 for sample in samples):
        rows.append(["Sampling weights", *("yes" if np.ptp(x.weights) else "no" for x in samples)])
    headings = ["Source", "Target"] if words.has_target(fit) else ["Study"]
    return Table(["", *headings[: len(samples)]], rows)


def _visits(study: Study) -> Iterator[Table]:
    """Yield the numbers at each visit, if anyone dropped out before the last."""
    if all(visit.reached.all() for visit in study.visits):
        return
    rows = []
    for k, visit in enumerate(study.visits, 1):
        when = f"{k}." if np.isnan(visit.at) else f"At {visit.at:g}:"
        counts = np.bincount(study.arm[visit.reached], minlength=len(study.arms))
        rows.append([f"{when} {words.joined(visit.terms, 3)}", *(f"{n:,}" for n in counts)])
    heading = study.outcome.words.visits
    table = Table([heading, *map(study.arm_name, range(len(study.arms)))], rows)
    yield table if table.fits else Table([heading, *map(str, study.arms)], rows)


def estimate_blocks(
    fit: Fit, sections: Sequence[outline.Section], panel_of: effects.PanelOf, level: float
) -> Iterator[Block]:
    """Yield the tables of estimates, and the notes that explain them."""
    tables = []
    for section in sections:
        table, cells = effects.section_table(panel_of, section, level)
        tables.append(table)
        yield from effects.summary_blocks(table, cells, section.heading)
    if tables:
        yield from footnotes(*tables)
    glosses = fit.study.outcome.words.glosses
    for estimand in (lines.query.estimand for section in sections for lines in section.lines):
        if estimand.effect_name in glosses:
            yield Paragraph(f"{estimand.label(fit)}:", glosses[estimand.effect_name])
    if not is_binary(fit) and (mode := outline.dominant_value(fit)) is not None:
        yield Paragraph("Quantiles:", outline.informative_quantiles(fit, mode))
    if len(unreached := np.setdiff1d(QUANTILE.points.few(fit), outline.reached_quantiles(fit))):
        where = " in any arm" * fit.study.has_treatment
        levels = words.joined([digits.point(level) for level in unreached])
        yield Paragraph(f"Quantiles not reached by then{where}:", f"{levels}.")


def _gain(fit: Fit, diagnostics: Diagnostics) -> Iterator[Block]:
    if not (uses_surrogates(fit) and fit.has_errors):
        return
    if fit.study.observed.all():
        yield Paragraph("Surrogates:", "no outcome is missing, so they cannot add precision.")
        return
    r_squared = diagnostics.r2_without_surrogates, diagnostics.r2_with_surrogates
    prediction = "they change the out-of-fold R-squared from {} to {}. "
    prediction = prediction.format(*map(digits.ratio, r_squared)) * bool(
        np.isfinite(r_squared).all()
    )
    at = outline.finite_quantiles(fit)
    has_quantiles = len(at) and not outline.leads_with_mean(fit)
    ratios = frames.efficiency(fit, at)["variance_ratio"] if has_quantiles else None
    if ratios is None or ratios.isna().all():
        if prediction:
            yield Paragraph("Surrogates:", prediction.strip())
        return
    yield Paragraph(
        "Surrogates:",
        f"{prediction}{'The' if prediction else 'the'} variance ratio, averaged over nearby "
        "quantiles, is how many times as large a study without them would have to be for the same "
        "precision.",
    )
    by_contrast = np.reshape(list(map(digits.ratio, ratios)), (-1, len(at))).tolist()
    names = [""] if len(by_contrast) == 1 else map(fit.study.arm_name, range(1, len(fit.arms)))
    rows = [[name or "Variance ratio", *row] for name, row in zip(names, by_contrast, strict=True)]
    heading = "Quantile" if len(rows) == 1 else "Variance ratio at"
    yield Table([heading, *map(digits.point, at)], rows)


def _overlap(fit: Fit, diagnostics: Diagnostics) -> Iterator[Paragraph]:
    has_propensity = fit.study.has_treatment and fit.study.columns.covariates.names
    if not fit.has_weights or not (fit.population.is_outside or has_propensity):
        return
    if fit.population.is_outside:
        size = diagnostics.effective_sample_size
        text = (
            f"weighted to resemble the target, the source has an effective sample size of "
            f"{size:,.0f} ({size / diagnostics.n_source:.0%})."
        )
        balance = frames.sample_balance(fit)
        between = ""
    else:
        low, high = diagnostics.treatment_probability_range
        text = (
            f"the estimated probability of the treatment received (the propensity score) ranges "
            f"from {low:.2f} to {high:.2f}."
        )
        balance = frames.arm_balance(fit, observed=False)
        between = "between an arm and the population "
    if len(balance):
        before, after = balance["smd_before"].abs(), balance["smd_after"].abs()
        text += (
            f" The largest standardised mean difference {between}is {before.max():.2f} "
            f"({balance['term'][before.idxmax()]}) before weighting and {after.max():.2f} after."
        )
    yield Paragraph("Overlap:", text)


def _models(fit: Fit) -> Iterator[Paragraph]:
    """Yield the models by learner, if there is anything to adjust for. `nuisances` has more."""
    if not any(fit.study.terms) and fit.study.description is None:
        return
    by_learner: dict[str, list[str]] = {}
    for model, records in words.model_records(fit).items():
        nonlinear = ", with nonlinear terms" * any(record.terms for record in records)
        learner = " + ".join(words.learner_names(records)) + nonlinear
        by_learner.setdefault(learner, []).append(model)
    text = "; ".join(f"{', '.join(models)}: {learner}" for learner, models in by_learner.items())
    heading = f"Models ({fit.folds} folds, {counted(fit.repeats, 'split')}):"
    yield Paragraph(heading, f"{text or 'none'}.")
