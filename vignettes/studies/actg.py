"""The paper's ACTG 175 analysis, and a bootstrap of it: python vignettes/studies/actg.py."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from manual import COLOURS, fixed, publish, save

import surrqte as sq
from surrqte.__main__ import FORMULA

PAGE, CURVE = "paper.md", np.arange(10, 91) / 100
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
    found = fit.diagnostics
    rows = {
        "source rows": (f"{found.n_source:,}", "1,408"),
        "target rows": (found.n_target, 731),
        "share of outcomes observed": (fixed(found.n_observed / found.n_source, 3), 0.627),
        "share treated": (fixed(found.arm_sizes[1] / found.n_source, 3), 0.737),
        "effective source rows": (fixed(found.effective_sample_size, 0), 683),
        "R-squared without the surrogates": (fixed(found.r2_without_surrogates, 3), 0.313),
        "R-squared with them": (fixed(found.r2_with_surrogates, 3), 0.504),
    }
    table = pd.DataFrame(rows, ["ours", "the paper's"], dtype=object).T.rename_axis("figure")
    publish(PAGE, "actg design", table.reset_index())


def figures(fits: sq.Comparison) -> None:
    figure, axes = plt.subplots(1, 3, figsize=(15, 4.4), layout="constrained")
    fits.plot(ax=axes[0])
    curves = fits.tidy(at=CURVE).groupby("method")
    for k, method in enumerate(["no_surrogate", "ipw"], start=1):
        ratio = curves.get_group(method)["length_ratio"]
        axes[1].plot(CURVE, ratio, ["--", "-."][k - 1], color=COLOURS[k], label=method)
    axes[1].axhline(1, color="grey", linewidth=0.8)
    axes[1].set_title("Interval length over that of surrogate", loc="left", fontsize="medium")
    axes[1].set_xlabel("Quantile of cd496")
    axes[1].legend()
    fits["surrogate"].plot("balance", ax=axes[2])
    save(figure, "actg")


def resampled(seed: int) -> tuple[np.ndarray, bool]:
    """Copies of one patient stay in one fold, or the models would see their own test rows."""
    rng = np.random.default_rng(seed)
    frames = (
        f.sample(frac=1, replace=True, random_state=rng).reset_index() for f in (SOURCE, TARGET)
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = sq.qte(FORMULA, *frames, cluster="index", target_cluster="index", seed=seed)
    return np.append(fit.params, fit.tidy("ate")["estimate"]), bool(caught)


def reseeded(seed: int) -> np.ndarray:
    fit = sq.qte(FORMULA, SOURCE, TARGET, seed=seed)
    return np.append(fit.params, fit.tidy("ate")["estimate"])


def bootstrap(fit: sq.Results) -> None:
    draws, warned = zip(*Parallel(-1)(delayed(resampled)(k) for k in range(500)), strict=True)
    print(f"{sum(warned)} of {len(warned)} bootstrap fits warned")
    seeds = Parallel(-1)(delayed(reseeded)(k) for k in range(40))
    errors = np.append(fit.bse, fit.tidy("ate")["std_error"])
    table = {
        "effect": ["quantile 0.25", "quantile 0.5", "quantile 0.75", "mean"],
        "reported SE": [fixed(x, 1) for x in errors],
        "bootstrap SE": [fixed(x, 1) for x in np.std(draws, axis=0, ddof=1)],
        "spread over seeds, in SEs": [fixed(x, 3) for x in np.std(seeds, axis=0, ddof=1) / errors],
    }
    publish(PAGE, "actg bootstrap", pd.DataFrame(table))


if __name__ == "__main__":
    comparison = sq.compare(FORMULA, SOURCE, TARGET, methods=list(PAPER))
    effects(comparison)
    design(comparison["surrogate"])
    figures(comparison)
    bootstrap(comparison["surrogate"])
