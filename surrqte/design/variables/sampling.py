"""The columns that describe how a frame was sampled: weights, clusters, strata and `fpc`."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._errors import DataError, SurrqteError
from surrqte.design.frames.columns import as_numbers, clean
from surrqte.design.frames.frame import Frame
from surrqte.design.log import Change, Dropped, Log, counted, listed, message, terms
from surrqte.design.sample import Sample, Strata
from surrqte.design.survey import SurveyFrame
from surrqte.design.variables.wording import COUNT_NAME, PARTICIPANT_NAME

# What public surveys call their design columns: SDMVPSU and SDMVSTRA, VARPSU and VARSTR, and so on.
PSU_NAME = re.compile(r"psu|secu$", re.I)
STRATA_NAME = re.compile(r"strat(?!egy)|stra$|(?:var|st)str", re.I)


def read_column(frame: Frame, name: object, role: str, as_labels: bool = False) -> pd.Series:
    """Return the cleaned column that an argument names, with a value for each filled row."""
    return clean(frame.column(frame.find(name, role)), frame.name, frame.log, as_labels).values


@dataclass(frozen=True)
class Sampling:
    """A frame with its sampling weights, before it is known which rows will be analysed."""

    frame: Frame
    weights: FloatArray  # for each filled row
    cluster: str | None
    prefix: str  # of the arguments of `qte` that concern this frame

    def sample(self) -> Sample:
        """Return the weights, clusters and strata of the rows that are still in use."""
        frame = self.frame
        weights = self.weights[frame.used]
        clusters, strata = None, None
        if isinstance(frame, SurveyFrame):
            clusters, strata = _read_survey_design(frame)
            if frame.survey.weights is None and strata.fractions.all():
                weights = 1 / strata.fractions[strata.of_rows]
                frame.log.note(f"Computed the sampling weights of {frame.name} from its fpc.")
        elif self.cluster is not None:
            codes, _ = _read_codes(frame, self.cluster, f"{self.prefix}cluster", frame.used)
            clusters, _ = pd.factorize(codes[frame.used])
            _check_nesting(frame, self.cluster, clusters, f"{self.prefix}cluster")
        if clusters is None:
            _check_repeated_participants(frame)
        weights = weights / weights.max()  # so that their sum cannot overflow
        return Sample(frame.kept, weights / weights.mean(), clusters, strata)


def read_sampling(frame: Frame, weights: str | None, cluster: str | None) -> Sampling:
    """Read a frame's weights, and exclude the rows whose weight is 0."""
    prefix = "target_" if frame.name == "target" else ""
    if not isinstance(frame, SurveyFrame):
        return Sampling(frame, _read_weights(frame, weights, f"{prefix}weights"), cluster, prefix)
    for argument, name in (("weights", weights), ("cluster", cluster)):
        if name is not None:
            raise SurrqteError(
                f"{prefix}{argument}= cannot be used when the {frame.name} is a Survey, which "
                f"holds the whole sampling design. Give {argument}= to Survey() only."
            )
    return Sampling(frame, _read_weights(frame, frame.survey.weights, "weights"), None, prefix)


def _read_weights(frame: Frame, name: str | None, argument: str) -> FloatArray:
    if name is None:
        return np.ones(len(frame.used))
    role = f"the {argument} column"
    weights = as_numbers(read_column(frame, name, role), role)
    faults = {"missing": np.isnan(weights), "negative": weights < 0, "infinite": np.isinf(weights)}
    for fault, rows in faults.items():
        if count := int((rows & frame.used).sum()):
            raise DataError(
                f"{role} {name!r} is {fault} in {counted(count, 'row')} of {frame.name}. "
                "Give every row a finite weight of 0 or more."
            )
    if count := int(((weights == 0) & frame.used).sum()):
        frame.used &= weights != 0
        if not frame.used.any():
            raise DataError(f"{role} {name!r} is 0 in every row of {frame.name}.")
        frame.log.note(Dropped(count, frame.name, "with a weight of 0"))
    if COUNT_NAME.fullmatch(name) and (weights[frame.used] % 1 == 0).all():
        frame.log.warn(
            "frequency_weights",
            "{column} was used as a sampling weight, but it seems to count identical participants. "
            "If so, the standard errors are too large. Repeat the rows instead, with "
            "data.loc[data.index.repeat(data[{name!r}])].",
            column=terms(name),
            name=name,
        )
    return weights


def _check_repeated_participants(frame: Frame) -> None:
    """Warn if an identifier has two or more rows for each value, on average."""
    for header in filter(PARTICIPANT_NAME.fullmatch, frame.headers):
        if frame.headers.count(header) > 1:
            continue
        identifiers = frame.column(header)[frame.used].dropna()
        if 1 < (n_distinct := identifiers.nunique()) <= len(identifiers) / 2:
            frame.log.warn(
                "repeated_participants",
                "{column} has only {n_distinct:,} distinct values in {n_rows:,} rows of {frame}. "
                "If it identifies participants, each was counted several times, and the standard "
                "errors may be too small. Keep one row for each participant, or name this column "
                "as the cluster.",
                column=terms(header),
                n_distinct=n_distinct,
                n_rows=len(identifiers),
                frame=frame.name,
            )


def _read_codes(
    frame: Frame, name: str, argument: str, analysed: BoolArray
) -> tuple[IntArray, pd.Index]:
    """Return each row's code, or -1, and the labels. No analysed row may lack a label."""
    role = f"the {argument} column"
    codes, labels = pd.factorize(read_column(frame, name, role, as_labels=True))
    if count := int((codes[analysed] < 0).sum()):
        raise DataError(
            f"{role} {name!r} is missing in {counted(count, 'row')} of {frame.name}. Standard "
            "errors need it for every row that is analysed, so fill it in or exclude those rows."
        )
    return codes, labels


def _read_survey_design(frame: SurveyFrame) -> tuple[IntArray | None, Strata]:
    """Return the clusters of the analysed rows, and the strata that contain such a row.

    The first-stage units of those strata are counted in the whole survey. A stratum with no
    analysed row adds nothing to any variance, so it is omitted.
    """
    survey = frame.survey
    analysed = frame.kept[frame.whole.non_empty]
    stratum, labels = np.zeros(len(analysed), dtype=np.intp), pd.Index(["all"])
    if survey.strata is not None:
        stratum, labels = _read_codes(frame.whole, survey.strata, "strata", analysed)
    clusters = None
    stratum_of_units = stratum[stratum >= 0]
    if survey.cluster is not None:
        code, codes = _read_codes(frame.whole, survey.cluster, "cluster", analysed)
        nested_code = stratum * len(codes) + code
        clusters, _ = pd.factorize(nested_code[analysed])
        stratum_of_units = np.unique(nested_code[(stratum >= 0) & (code >= 0)]) // len(codes)
    of_rows, present = pd.factorize(stratum[analysed])
    units = np.bincount(stratum_of_units)[present]
    if (units == 1).any():
        unit = "observation" if survey.cluster is None else "cluster"
        raise DataError(
            f"{frame.name} has only one {unit}{_in_strata(frame, labels[present][units == 1])}, "
            "so the sampling variance cannot be estimated. Merge any such stratum with a similar "
            "one. If you removed rows from the survey, pass all of them and use subset= instead."
        )
    return clusters, Strata(of_rows, units, _read_fractions(frame, of_rows, units, labels[present]))


def _in_strata(frame: SurveyFrame, labels: pd.Index) -> str:
    """Return a phrase such as " in the stratum 'H' of 'stype'", or nothing without strata."""
    if frame.survey.strata is None:
        return ""
    noun = "the stratum" if len(labels) == 1 else "each of the strata"
    return f" in {noun} {listed(labels)} of {frame.survey.strata!r}"


def _read_fractions(
    frame: SurveyFrame, stratum: IntArray, units: IntArray, labels: pd.Index
) -> FloatArray:
    """Return each stratum's sampling fraction. As in R, an fpc above 1 marks population sizes."""
    if (name := frame.survey.fpc) is None:
        return np.zeros(len(units))
    role = "the fpc column"
    values = as_numbers(read_column(frame, name, role), role)[frame.used]
    remedy = (
        "It must hold either the number of first-stage units in each stratum of the population, "
        "or each stratum's sampling fraction."
    )
    if count := int((~(np.isfinite(values) & (values > 0))).sum()):
        raise DataError(
            f"{role} {name!r} is missing, infinite or not positive in {counted(count, 'row')} of "
            f"{frame.name}. {remedy}"
        )
    fpc = values[np.unique(stratum, return_index=True)[1]]
    if (varying := np.unique(stratum[~np.isclose(values, fpc[stratum], atol=0)])).size:
        where = _in_strata(frame, labels[varying])
        raise DataError(f"{role} {name!r} of {frame.name} varies{where}. {remedy}")
    if fpc.max() <= 1:
        return fpc
    if (too_small := fpc < units).any():
        raise DataError(
            f"{role} {name!r} of {frame.name} is smaller than the number of units sampled"
            f"{_in_strata(frame, labels[too_small])}. {remedy}"
        )
    return units / fpc


def _check_nesting(frame: Frame, name: str, clusters: IntArray, argument: str) -> None:
    """Refuse, or warn about, cluster codes that seem to start again in each stratum.

    The sites of a trial also recur in every randomisation stratum, and are valid clusters. Two
    signs distinguish a survey: a column named like a primary sampling unit, and more strata than
    cluster codes. One sign gives a warning, and both give an error.
    """
    n_codes = int(clusters.max()) + 1
    for header in filter(STRATA_NAME.search, frame.headers):
        stratum, labels = pd.factorize(frame.column(header)[frame.used])
        n_nested = len(pd.unique((stratum * n_codes + clusters)[stratum >= 0]))
        signs = [PSU_NAME.search(name) is not None, len(labels) > n_codes]
        # Nested codes give nearly every stratum two or more codes, and each code several strata.
        if n_nested < 1.5 * max(n_codes, len(labels)) or not any(signs):
            continue
        template = (
            "the {n_codes:,} cluster codes in {cluster} recur across the {n_strata:,} strata in "
            "{strata}, as if they were numbered within each stratum. If so, {argument}= merges "
            "different clusters, and the standard errors are unreliable. Pass the {frame} as "
            "sq.Survey(frame, weights=..., cluster={name!r}, strata={header!r}) instead."
        )
        figures: dict[str, Any] = {"cluster": terms(name), "strata": terms(header), "name": name}
        figures |= {"header": header, "n_codes": n_codes, "n_strata": len(labels)}
        if all(signs):
            raise DataError(str(message(template, frame=frame.name, argument=argument, **figures)))
        frame.log.warn("nested_clusters", template, frame=frame.name, argument=argument, **figures)
        return


def blank_as_false(flags: FloatArray, name: object, log: Log) -> FloatArray:
    """Read blanks as false if every other value is true, as in CDISC's "Y" flags."""
    blank = np.isnan(flags)
    if not blank.any() or not (flags[~blank] == 1).all():
        return flags
    blanks = counted(int(blank.sum()), "blank")
    log.note(
        Change(message("read {blanks} in {name} as false", blanks=blanks, name=terms(str(name))))
    )
    return np.where(blank, 0.0, flags)


def read_observed(frame: Frame, name: object) -> BoolArray:
    """Return the column that observed= names, as true or false."""
    role = "the observed column"
    flags = blank_as_false(as_numbers(read_column(frame, name, role), role), name, frame.log)
    if (invalid := ~np.isin(flags, (0, 1)) & frame.used).any():
        raise DataError(
            f"{role} {name!r} must be true or false (1 or 0), but contains "
            f"{listed(np.unique(flags[invalid]))} in {counted(int(invalid.sum()), 'row')}."
        )
    return flags == 1
