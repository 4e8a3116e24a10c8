"""The left side of a formula: a single outcome, ranked() or Surv()."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from surrqte._errors import FormulaError
from surrqte.design.formula.operators import number
from surrqte.design.formula.parts import Factor, Parser, Term


@dataclass(frozen=True)
class Response:
    """The factors in a value, ranked(value, lowest, highest) or Surv(value, event)."""

    value: Factor
    lowest: Factor | None = None
    highest: Factor | None = None
    event: Factor | None = None
    horizon: float | None = None
    cause: Any = None  # with competing risks, the value of `event` that is analysed
    censored: tuple[Any, ...] = (0,)  # with competing risks, the values that mean censored

    @property
    def factors(self) -> Term:
        return tuple(f for f in (self.value, self.lowest, self.highest, self.event) if f)


def parse_response(parser: Parser, text: str) -> Response:
    """Parse the text to the left of the '~'."""
    if arguments := parser.special(text, "Surv", "time", "event"):
        return _parse_surv(parser, text, arguments)
    if not (arguments := parser.special(text, "ranked")):
        return Response(parser.single_factor(text, "outcome"))
    if not {"0"} < set(arguments) <= {"0", "lowest", "highest"}:
        raise FormulaError(
            f"write ranked(y, lowest=died) or ranked(y, highest=died), and not {text!r}."
        )
    value_text = arguments.pop("0")
    events = {side: parser.expression(event, "the event") for side, event in arguments.items()}
    value = parser.expression(value_text, "the outcome")
    return Response(value, events.get("lowest"), events.get("highest"))


def _parse_surv(parser: Parser, text: str, arguments: dict[str, str]) -> Response:
    required = set(arguments) - {"horizon", "cause", "censored", "type"}
    if required != {"time", "event"} or arguments.get("type", "right").strip("'\"") != "right":
        raise FormulaError(
            f"cannot read {text!r}. Write Surv(time, event), with the optional arguments horizon=, "
            "cause= and censored=. Only right censoring is supported, with every participant "
            "followed from time 0."
        )
    time, event = (parser.expression(arguments[name], f"the {name}") for name in ("time", "event"))
    horizon = None
    if "horizon" in arguments:
        horizon = parse_time(parser, arguments["horizon"], "horizon")
    if not {"cause", "censored"} & set(arguments):
        return Response(time, event=event, horizon=horizon)
    cause = parser.constant(arguments.get("cause", "None"), "cause=")
    codes = parser.constant(arguments.get("censored", "0"), "censored=")
    censored = tuple(codes) if np.iterable(codes) and not isinstance(codes, str) else (codes,)
    if not all(map(np.isscalar, (cause, *censored))) or cause != cause:
        raise FormulaError(
            f"{text!r} needs cause=, the one value of {event.name!r} to analyse. It may also have "
            "censored=, which is a value or a list of values."
        )
    return Response(time, event=event, horizon=horizon, cause=cause, censored=censored)


def parse_time(parser: Parser, text: str, name: str) -> float:
    """Return the value of horizon= or at=. A visit may be at time 0, but the horizon may not."""
    value = number(parser.constant(text, f"{name}="))
    if not isinstance(value, Real) or not (0 if name == "at" else 1e-300) <= float(value) < np.inf:
        raise FormulaError(f"{name}= must be a positive time, in the outcome's units, not {text}.")
    return float(value)
