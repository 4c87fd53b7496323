from functools import cache

import pytest

from tests.calls import train
from tests.export.models import CASES, training_body


@cache
def _surrogate(http, case):
    """pytest keeps one value of a fixture at a time, so each file would fit every case again."""
    return train(http, training_body(case))


@pytest.fixture(params=CASES)
def trained(request, http):
    """A case's name, and its surrogate."""
    return request.param, _surrogate(http, request.param)
