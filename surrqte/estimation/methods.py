"""The five methods. Each is the same estimator with a different set of nuisance models."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """The parts of the estimator that a method uses."""

    surrogates: bool = True
    regressions: bool = True
    weights: bool = True
    transport: bool = True

    @property
    def is_robust(self) -> bool:
        """Whether the method is doubly robust."""
        return self.regressions and self.weights


METHODS = {
    "surrogate": Method(),
    "no_surrogate": Method(surrogates=False),
    "ipw": Method(regressions=False),
    "plugin": Method(weights=False),
    "source": Method(transport=False),
}
