import pytest

import rocreg
from tests.helpers import plain_table


@pytest.fixture
def men():
    return rocreg.datasets.load_prostate()


@pytest.fixture
def adults():
    return rocreg.datasets.load_nhanes()


@pytest.fixture
def res(men):
    return rocreg.fit("psa ~ bs(age, df=3)", men, disease="gleason7")


@pytest.fixture
def synthetic():
    return rocreg.simulation.SCENARIOS["I"].sample(200, 100, contamination=0.05, rng=1)


@pytest.fixture
def plain():
    return plain_table()
