"""The estimands. To add one, write a subclass of `Estimand` and list an instance here."""

from surrqte.inference.estimands import gini, mean, probability, quantile, spread, tails, win
from surrqte.inference.estimands.base import Estimand

REGISTERED = (
    QUANTILE := quantile.Quantile(),
    CDF := probability.Cdf(),
    MEAN := mean.Mean(),
    WIN := win.Win(),
    probability.Survival(),
    probability.Event(),
    tails.LowerTail(),
    tails.UpperTail(),
    spread.Spread(),
    gini.Gini(),
)

# By the names that `tidy` takes.
ESTIMANDS: dict[str, Estimand] = {
    name: each for each in REGISTERED for name in (each.effect_name, each.arm_name) if name
}
CONTRASTS = tuple(each.effect_name for each in REGISTERED if each.effect_name)
