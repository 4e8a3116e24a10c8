"""The columns that describe how rows were sampled: weights, clusters, and `observed`."""

import numpy as np
import pandas as pd

from surrqte._arrays import BoolArray, FloatArray
from surrqte._errors import DataError
from surrqte.design.frames.columns import as_numbers, clean
from surrqte.design.frames.frame import Frame
from surrqte.design.log import Change, Dropped, Log, counted, listed
from surrqte.design.sample import Sample


def read_column(frame: Frame, name: object, role: str, as_labels: bool = False) -> pd.Series:
    return clean(frame.column(frame.find(name, role)), frame.name, frame.log, as_labels).values


def read_weights(frame: Frame, name: object, argument: str) -> FloatArray:
    """A weight for each filled row. Rows of weight 0 go out of use."""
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
    return weights


def read_sample(frame: Frame, weights: FloatArray, cluster: object, argument: str) -> Sample:
    weights = weights[frame.used] / weights[frame.used].max()
    clusters = None
    if cluster is not None:
        role = f"the {argument} column"
        clusters, _ = pd.factorize(read_column(frame, cluster, role, as_labels=True)[frame.used])
        if count := int((clusters < 0).sum()):
            raise DataError(
                f"{role} {cluster!r} is missing in {counted(count, 'row')} of {frame.name}. "
                "Give every row a cluster."
            )
    return Sample(frame.kept, weights / weights.mean(), clusters)


def blank_as_false(flags: FloatArray, name: object, log: Log) -> FloatArray:
    """A flag that is only ever true or blank, like CDISC's "Y". Beside false, blank is unknown."""
    blank = np.isnan(flags)
    if not blank.any() or not (flags[~blank] == 1).all():
        return flags
    log.note(Change(f"took {counted(int(blank.sum()), 'blank')} in {name!r} as false"))
    return np.where(blank, 0.0, flags)


def read_observed(frame: Frame, name: object) -> BoolArray:
    role = "the observed column"
    flags = blank_as_false(as_numbers(read_column(frame, name, role), role), name, frame.log)
    if (odd := ~np.isin(flags, (0, 1)) & frame.used).any():
        raise DataError(
            f"{role} {name!r} must be true or false (1 or 0), but holds "
            f"{listed(np.unique(flags[odd]))} in {counted(int(odd.sum()), 'row')}."
        )
    return flags == 1
