"""From each old format to the next. They work on the built-in values, never on today's classes."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np


def _from_1(state: Any) -> Any:
    """Format 1 held its arrays as they are, and every arm had one m."""
    fit = state[1]["fit"][1]
    study = fit["study"][1]
    every = [study["columns"][1], *(columns[1] for columns in study["own_columns"][1].values())]
    for columns in every:
        columns["visit"] = np.ones(len(columns["surrogates"][1]["names"]), dtype=int)
    study["terms"] = tuple(every[0][part][1]["names"] for part in ("surrogates", "covariates"))
    visit = {"terms": every[0]["surrogates"][1]["names"], "reached": study["arm"] >= 0}
    study["visits"] = (["visit", visit],) if any(len(c["visit"]) for c in every) else ()
    for _, arm in fit["arms"]:
        arm["stages"] = (["stage", {"weights": arm["w"], "m": arm.pop("m")}],)
    fit["bare"] = _without_surrogates(fit, study, fit.pop("rho_without_surrogates"))
    fit["fitted"][1] = {
        k: tuple((each,) for each in by_arm) for k, by_arm in fit["fitted"][1].items()
    }
    return state


def _without_surrogates(fit: Any, study: Any, rho: Any) -> tuple[Any, ...]:
    seen, arms = ~np.isnan(study["outcome"]), []
    if study["visits"] and fit["method"] in ("surrogate", "source") and not seen.all():
        for _, arm in fit["arms"]:
            v = arm["w"] * (seen / rho)[arm["rows"]]
            arms.append(["arm", arm | {"stages": (), "v": v / v.sum()}])
    return tuple(arms)


def _from_2(state: Any) -> Any:
    fit = state[1]["fit"][1]
    fit["unaided"], fit["version"] = fit.pop("bare"), "0.1.0"
    study = fit["study"][1]
    study["notes"] = tuple(map(_note, study["notes"]))
    study["outcome"] = _outcome(study)
    names = study["columns"][1]["covariates"][1]["names"]
    study["baseline"] = tuple(["covariate", {"name": name}] for name in names)
    for _, model in (
        x for by_arm in fit["fitted"][1].values() for stages in by_arm for x in stages
    ):
        parts = [re.sub(r"^\d+% ", "", part) for part in model["name"].split(" + ")]
        scaled = (x for x in model["added"] if re.fullmatch(r"(rank|normal_score)\([^:^]*\)", x))
        model.update(parts=tuple(parts) * (len(parts) > 1), rescaled=tuple(scaled))
    population = _population(fit, study)
    for _, arm in (*fit["arms"], *fit["unaided"]):
        _chain(arm, population)
    return state


def _outcome(study: Any) -> Any:
    """Format 2 spread the outcome's kind over several of the study's fields."""
    plain = {"name": study.pop("outcome_name"), "values": study["outcome"]}
    ends, ranking, times = (study.pop(name, None) for name in ("ends", "ranking", "times"))
    if ranking is not None:
        ended = np.isinf(_array(plain["values"]))
        for _, visit in study["visits"][
            ranking[1]["after"] :
        ]:  # which those who died did not attend
            visit["reached"] = _array(visit["reached"]) & ~ended
        events = {"lowest": ends[0], "highest": ends[1], "known": ranking[1]["known"]}
        return ["ranked", plain | events]
    return ["plain", plain] if times is None else ["timed", plain | times[1]]


def _array(stored: Any) -> Any:
    if isinstance(stored, np.ndarray):  # as format 1 held it
        return stored
    return np.frombuffer(stored[1]["bytes"], stored[1]["dtype"])


def _population(fit: Any, study: Any) -> Any:
    """Format 2 had the target on the fit, and otherwise the source's shares on each arm."""
    part, target = study.pop("part", ""), fit.pop("target")
    study["population"] = part or ("source" if study["target"] is None else "target")
    if target is not None:
        old = target[1]
        old.update(shares=np.zeros(0), rows=old.pop("sample"), spread=old.pop("covariance"))
        return target
    tag = {"treated": "treated", "control": "controls"}.get(part * (fit["method"] != "source"))
    return [tag or "source", {"shares": fit["arms"][0][1]["source_shares"]}]


def _chain(arm: Any, population: Any) -> None:
    """Format 2 had the outcome's stage apart from the others, and flags in place of masses."""
    stages = [
        (["predicted", {"knots": arm["knots"], "values": stage["m"]}], stage["weights"])
        for _, stage in arm["stages"]
    ]
    stages.append((["observed", {"values": arm.pop("outcome")}], arm.pop("v")))
    folded = arm.pop("folded", False)
    arm["stages"] = tuple(
        ["stage", {"m": m, "weights": W, "mass": arm["w"] if folded else W}] for m, W in stages
    )
    average = {"mean": arm.pop("population_mean"), "loadings": arm.pop("loadings")}
    arm["average"] = ["average", {"population": population, **average}]
    del arm["source_shares"]
    arm.pop("shift", None)


def _note(sentence: str) -> Any:
    """Format 2 held each note as its sentence."""
    if match := re.fullmatch(r"Dropped ([\d,]+) (.*?row)s? of (source|target) ?(.*)\.", sentence):
        rows = int(match[1].replace(",", ""))
        return ["dropped", {"rows": rows, "noun": match[2], "frame": match[3], "which": match[4]}]
    if sentence.startswith(("Filled", "Left out", "Set aside", "Treated")) or (
        sentence.endswith("free of the event.")
    ):
        done, *advice = re.split(r"\. (?=This assumes)", sentence[0].lower() + sentence[1:])
        return ["change", {"done": done.removesuffix("."), "advice": "".join(advice)}]
    return ["remark", {"sentence": sentence}]


def _from_3(state: Any) -> Any:
    """Format 3 held warnings and notes as sentences, and applied labels by searching them."""
    fit = state[1]["fit"][1]
    study = fit["study"][1]
    arms = [f"{study['treatment_name']} = {arm}" for arm in study["arms"]]
    quantiles = tuple(_array(fit["quantiles"]).tolist())
    state[1]["doubts"] = tuple(_diagnostic(text, arms, quantiles) for text in state[1]["doubts"])
    study["doubts"] = tuple(_diagnostic(text, arms, quantiles) for text in study["doubts"])
    for _, note in study["notes"]:
        for name in note.keys() & {"done", "which", "sentence"}:
            note[name] = note[name] and ["message", _template(note[name])]
    return state


def _template(sentence: str) -> dict[str, Any]:
    """Return the fields of a message that has each quoted name as a figure."""
    template, *parts = re.split(
        r"(?<!\w)'([^'\\]{1,58})'(?!\w)", re.sub("([{}])", r"\1\1", sentence)
    )
    figures = {}
    for k, (name, following) in enumerate(zip(parts[::2], parts[1::2], strict=True)):
        figures[f"name{k}"] = ["term names", {"names": (name.format(),)}]
        template += f"{{name{k}}}{following}"
    return {"template": template, "figures": ["dict", figures]}


def _diagnostic(sentence: str, arms: list[str], quantiles: tuple[float, ...]) -> Any:
    fields = _template(sentence)
    kinds = {
        "the data do not support the quantile": "extreme_quantile",
        "lies outside the grid": "quantile_off_grid",
        "points is coarse": "coarse_grid",
        "follow-up is too short": "short_follow_up",
    }
    fields["kind"] = next((kind for phrase, kind in kinds.items() if phrase in sentence), "")
    fields["points"] = quantiles
    for number, name in enumerate(arms):
        template, count = re.subn(rf"{re.escape(name)}(?!\w|\.\w)", "{arm}", fields["template"])
        if count:
            fields.update(template=template, arm=number, arm_name=name)
            break
    return ["diagnostic", fields]


MIGRATIONS: dict[int, Callable[[Any], Any]] = {1: _from_1, 2: _from_2, 3: _from_3}
