import pytest

import hivmodels as hm


@pytest.fixture(scope="session")
def example():
    return hm.CCMPP.example()


@pytest.fixture(scope="session")
def make(example):
    """The example's model, with some tables or options replaced."""
    return lambda **changes: hm.CCMPP(**example.tables | example.spec["options"] | changes)
