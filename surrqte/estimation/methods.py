"""The five methods, as five choices of nuisances for one estimator."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    surrogates: bool = True
    regressions: bool = True
    weights: bool = True
    transport: bool = True

    @property
    def is_robust(self) -> bool:
        return self.regressions and self.weights


METHODS = {
    "surrogate": Method(),
    "no_surrogate": Method(surrogates=False),
    "ipw": Method(regressions=False),
    "plugin": Method(weights=False),
    "source": Method(transport=False),
}
