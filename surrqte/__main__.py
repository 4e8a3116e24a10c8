"""`python -m surrqte` prints the ACTG 175 analysis."""

import argparse

from surrqte import datasets
from surrqte.api import qte

FORMULA = "cd496 ~ treat | cd420 + cd820 + offtrt | age + preanti + symptom + str2 + cd40"

if __name__ == "__main__":
    description = (
        "Print the quantile treatment effects of ACTG 175, transported to a sicker target."
    )
    argparse.ArgumentParser("python -m surrqte", description=description).parse_args()
    print(qte(FORMULA, *datasets.actg175_split()).summary())
