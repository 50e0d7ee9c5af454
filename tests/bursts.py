"""The burst format, and the clean air, that the synchronizer's tests share."""

import pytest
from twins.air import Channel, burst_format

FRAMES = 24
ALL = set(range(FRAMES))


@pytest.fixture(scope="module")
def fmt():
    return burst_format()


@pytest.fixture(scope="module")
def clean(fmt):
    return Channel()(fmt, FRAMES, 9)
