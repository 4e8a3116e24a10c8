"""The paper's ACTG 175 analysis, and resamplings of it: python vignettes/studies/actg.py."""

import numpy as np
import pandas as pd
from manual import fixed, publish, replicate

import surrqte as sq

PAGE = "paper.md"
# Every baseline column but zprior, which is constant.
FORMULA = (
    "cd496 ~ treat | cd420 + cd820 | age + wtkg + hemo + homo + drugs + karnof + oprior + z30"
    " + preanti + race + gender + str2 + C(strat) + symptom + cd40 + cd80"
)
SOURCE, TARGET = sq.datasets.actg175_split()
# Wang's estimates and standard errors at the quartiles, from another draw of the split.
PAPER = {
    "surrogate": ["121.1 (2.8)", "78.0 (5.0)", "112.0 (5.4)"],
    "no_surrogate": ["111.8 (4.8)", "72.3 (5.0)", "105.8 (5.4)"],
    "ipw": ["113.4 (3.1)", "64.0 (5.7)", "72.4 (6.9)"],
    "source": ["112.8", "51.5", "55.2"],
}


def effects(fits: sq.Comparison) -> None:
    rows = [
        {
            "quantile": row.quantile,
            "method": row.method,
            "estimate (SE)": f"{row.estimate:.1f} ({row.std_error:.1f})",
            "95% interval": f"{row.conf_low:.0f} to {row.conf_high:.0f}",
            "length ratio": fixed(row.length_ratio),
            "the paper's": PAPER[row.method][round(4 * row.quantile) - 1],
        }
        for row in fits.tidy().sort_values("quantile", kind="stable").itertuples()
    ]
    publish(PAGE, "actg effects", pd.DataFrame(rows))


def design(fit: sq.Results) -> None:
    diagnostics = fit.diagnostics
    rows = {
        "source participants": (f"{diagnostics.n_source:,}", "1,408"),
        "target participants": (diagnostics.n_target, 731),
        "proportion observed": (fixed(diagnostics.n_observed / diagnostics.n_source, 3), 0.627),
        "proportion treated": (fixed(diagnostics.arm_sizes[1] / diagnostics.n_source, 3), 0.737),
        "effective sample size": (fixed(diagnostics.effective_sample_size, 0), 683),
        "R-squared without the surrogates": (fixed(diagnostics.r2_without_surrogates, 3), 0.313),
        "R-squared with them": (fixed(diagnostics.r2_with_surrogates, 3), 0.504),
    }
    table = pd.DataFrame(rows, ["ours", "the paper's"], dtype=object).T.rename_axis("statistic")
    publish(PAGE, "actg design", table.reset_index())


def effects_of(fit: sq.Results) -> np.ndarray:
    return np.append(fit.params, fit.tidy("ate")["estimate"])


def bootstrapped(seed: int) -> np.ndarray:
    """Return the effects in a bootstrap sample. Copies of one patient stay in one fold."""
    rng = np.random.default_rng(seed)
    frames = (
        f.sample(frac=1, replace=True, random_state=rng).reset_index() for f in (SOURCE, TARGET)
    )
    return effects_of(sq.qte(FORMULA, *frames, cluster="index", target_cluster="index", seed=seed))


def subsampled(seed: int) -> np.ndarray:
    """Return twice the effects in four fifths of the rows, which vary like a new sample's."""
    rng = np.random.default_rng(seed)
    frames = (f.sample(frac=0.8, random_state=rng) for f in (SOURCE, TARGET))
    return 2 * effects_of(sq.qte(FORMULA, *frames, seed=seed))


def reseeded(seed: int) -> np.ndarray:
    return effects_of(sq.qte(FORMULA, SOURCE, TARGET, seed=seed))


def resampling(fit: sq.Results) -> None:
    errors = np.append(fit.bse, fit.tidy("ate")["std_error"])
    bootstrap, jackknife, seeds = (
        np.std(replicate(work, count), axis=0, ddof=1)
        for work, count in ((bootstrapped, 150), (subsampled, 150), (reseeded, 20))
    )
    table = {
        "effect": ["quantile 0.25", "quantile 0.5", "quantile 0.75", "mean"],
        "reported SE": [fixed(x, 1) for x in errors],
        "bootstrap": [fixed(x, 1) for x in bootstrap],
        "subsampling": [fixed(x, 1) for x in jackknife],
        "SD over seeds, in SEs": [fixed(x) for x in seeds / errors],
    }
    publish(PAGE, "actg bootstrap", pd.DataFrame(table))


if __name__ == "__main__":
    comparison = sq.compare(FORMULA, SOURCE, TARGET, methods=list(PAPER))
    effects(comparison)
    design(comparison["surrogate"])
    resampling(comparison["surrogate"])
