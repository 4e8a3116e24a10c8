"""`python -m surrqte` prints the ACTG 175 analysis."""

import argparse

from surrqte import datasets
from surrqte.api import qte

FORMULA = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"

if __name__ == "__main__":
    description = "Print the quantile treatment effects of the ACTG 175 trial."
    argparse.ArgumentParser("python -m surrqte", description=description).parse_args()
    print(qte(FORMULA, datasets.actg175()).summary())
