import os

import matplotlib.pyplot as plt
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import surrqte as sq
from tests.support import FORMULA

os.environ["MPLBACKEND"] = "Agg"
plt.switch_backend("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def _split():
    return sq.datasets.actg175_split()


@pytest.fixture
def source(_split):
    return _split[0].copy()


@pytest.fixture
def target(_split):
    return _split[1].copy()


@pytest.fixture(scope="session")
def fit(_split):
    return sq.qte(FORMULA, *_split)


@pytest.fixture(scope="session")
def several_arms(_split):
    return sq.qte(FORMULA.replace("treat", "arms"), *_split)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Use one BLAS thread, because the tests run in parallel."""
    with threadpool_limits(1):
        yield
