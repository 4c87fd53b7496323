import pytest

from tests.calls import train
from tests.export.models import CASES, training_body


@pytest.fixture(scope="session", params=CASES)
def trained(request, http):
    """A case's name, and its surrogate."""
    return request.param, train(http, training_body(request.param))
