"""A query: which estimand, at which points, for which arms, and on which scale."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from surrqte import _arguments
from surrqte._arrays import FloatArray
from surrqte._errors import SurrqteError
from surrqte._messages import Diagnostic, diagnostic, listed, message
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import CONTRASTS, ESTIMANDS, QUANTILE, Estimand
from surrqte.inference.estimates import Estimates
from surrqte.inference.sampling import SamplingDesign, sampling_design
from surrqte.inference.scales import DIFFERENCE, SCALES, Scale

# Statistics that users ask for by name, with the arguments for an effect and for an arm's value.
OTHER_NAMES = {
    "median": ("'qte', at=0.5", "'quantile', at=0.5"),
    "quartiles": ("'qte', at=[0.25, 0.5, 0.75]", "'quantile', at=[0.25, 0.5, 0.75]"),
    "iqr": ("'spread', at=0.25", "'spread', at=0.25"),
    "rmst": ("'ate'", "'mean'"),
    "risk": ("'dte'", "'cdf'"),
}


@dataclass(frozen=True)
class Query:
    """What to estimate. A query for contrasts holds their pairs (arm, reference arm)."""

    estimand: Estimand
    at: FloatArray
    pairs: tuple[tuple[int, int], ...] = ()
    scale: Scale = DIFFERENCE
    total: float | None = None  # of the coefficients, for a linear combination over outcomes

    @classmethod
    def of(
        cls, fit: Fit, estimand: Estimand, at: FloatArray | None = None, scale: Scale = DIFFERENCE
    ) -> Self:
        """Return the query for each arm against the control, or for one population's own value."""
        at = estimand.points.few(fit) if at is None else at
        return cls(estimand, at, tuple((a, 0) for a in range(1, len(fit.arms))), scale)

    @classmethod
    def read(
        cls,
        fit: Fit,
        name: Any = None,
        at: Any = None,
        scale: Any = "difference",
        contrasts: Any = "control",
    ) -> Self:
        """Check the arguments of `tidy`, and fill in their defaults."""
        name = read_name(fit, name)
        estimand = ESTIMANDS[name]
        points = estimand.read_points(fit, at, name)
        chosen = SCALES[_arguments.choice(scale, "scale", SCALES)]
        is_pairwise = (
            _arguments.choice(contrasts, "contrasts", ["control", "pairwise"]) != "control"
        )
        if not fit.study.has_treatment or name != estimand.effect_name:
            if chosen.is_ratio or is_pairwise:
                option = f"scale={scale!r}" if chosen.is_ratio else "contrasts='pairwise'"
                raise SurrqteError(f"{option} compares arms, {_why_no_contrast(fit, name)}")
            return cls(estimand, points)
        if chosen not in estimand.scales(fit):
            available = listed(each.name for each in estimand.scales(fit))
            raise SurrqteError(
                f"scale={scale!r} is not available for {name!r} with this outcome, which takes "
                f"only {available}."
                + " An odds ratio needs a probability, or the mean of a 0/1 outcome."
                * (scale == "odds_ratio")
            )
        references = range(len(fit.arms) if is_pairwise else 1)
        pairs = tuple((a, b) for b in references for a in range(b + 1, len(fit.arms)))
        return cls(estimand, points, pairs, chosen)

    @property
    def is_contrast(self) -> bool:
        return bool(self.pairs)

    @property
    def null(self) -> float:
        """The value of a contrast that means no effect, on the reported scale."""
        multiple = 1.0 if self.total is None else self.total
        return 1.0 if self.scale.is_ratio else multiple * self.estimand.null

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of the parameter, on the reported scale."""
        if self.scale.is_ratio:
            return 0.0, np.inf
        if self.total is not None:
            return -np.inf, np.inf
        return self.estimand.difference_bounds() if self.pairs else self.estimand.bounds

    def estimates(self, fit: Fit, design: SamplingDesign | None = None) -> list[Estimates]:
        """Return the estimates of each contrast, or of each arm."""
        design = design or sampling_design(fit)
        if not self.pairs:
            return self.estimand.of_arms(fit, design, self.at)
        return self.estimand.contrasts(fit, design, self.at, list(self.pairs), self.scale)

    def warnings(self, fit: Fit, estimates: list[Estimates]) -> list[Diagnostic]:
        """Return the diagnostic warnings that concern this query's estimates."""
        general = self.estimand.warnings(fit, self.at, estimates)
        return [*general, *self._ratio_warnings(estimates)]

    def _ratio_warnings(self, estimates: list[Estimates]) -> Iterator[Diagnostic]:
        for pair, contrast in zip(self.pairs, estimates, strict=False):
            arms = contrast.arms if self.scale.is_ratio else ()
            at_boundary = np.array(
                [np.isnan(self.scale.slope(arm.values)) & ~np.isnan(arm.values) for arm in arms]
            )
            undefined = at_boundary.any(axis=0) & np.isnan(contrast.linear_values)
            if undefined.any():
                has_numbers = self.estimand.points.column in ("quantile", "threshold")
                where = message(" at {at}", at=listed(self.at[undefined].round(10), 3))
                yield diagnostic(
                    "undefined_ratio",
                    "the {noun} of {arm} is {problem}{where}, so that {ratio} does not exist and "
                    "is NaN. Use the difference there.",
                    arm=pair[int(at_boundary[1, undefined].any())],
                    noun=self.estimand.noun,
                    problem="not above zero" if self.scale.name == "ratio" else "0 or 1",
                    where=where if has_numbers else "",
                    ratio=self.scale.heading.lower(),
                )
                return


def read_name(fit: Fit, name: Any) -> str:
    """Check the name of an estimand. By default it is the quantile effect, or the quantile."""
    has_treatment = fit.study.has_treatment
    if name is None:
        return QUANTILE.effect_name if has_treatment else QUANTILE.arm_name
    if isinstance(name, str) and name.lower() in OTHER_NAMES:
        effect, value = OTHER_NAMES[name.lower()]
        advice = f"tidy({effect}) for the effect, or tidy({value}) for each arm's value"
        advice = advice if has_treatment and effect != value else f"tidy({value})"
        raise SurrqteError(f"there is no estimand called {name!r}. Write {advice}.")
    estimand = ESTIMANDS[_arguments.choice(name, "estimand", ESTIMANDS)]
    is_effect_only = bool(estimand.arm_name) or not estimand.has_arm_values
    if not has_treatment and name == estimand.effect_name and is_effect_only:
        advice = f" Use {estimand.arm_name!r}." if estimand.arm_name else ""
        raise SurrqteError(f"{name!r} compares arms, and this fit has no treatment.{advice}")
    return str(name)


def require_contrast(fit: Fit, name: Any, purpose: str) -> None:
    """Refuse an estimand that does not compare arms. `purpose` is what needs the contrast."""
    name = read_name(fit, name)
    if not fit.study.has_treatment or name not in CONTRASTS:
        raise SurrqteError(f"{purpose} is for a comparison of arms, {_why_no_contrast(fit, name)}")


def _why_no_contrast(fit: Fit, name: str) -> str:
    if not fit.study.has_treatment:
        return "and this fit has no treatment."
    effect = ESTIMANDS[name].effect_name or "dte"
    return f"but {name!r} is each arm's own value. For the contrast, use {effect!r}."
