import pytest

from support.ward import Ward


@pytest.fixture
def ward(store):
    return Ward(store)
