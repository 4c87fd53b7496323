"""Each way to train spells out its options, for its own users' tools. None may lack one."""

from dataclasses import fields
from inspect import signature

import pytest

from conformal_pce import Surrogate
from conformal_pce.cli.registry import train
from conformal_pce.client.options import TrainOptions
from conformal_pce.models.options import Options
from conformal_pce.server.http.schemas import TrainRequest
from conformal_pce.tables.roles.request import Roles

OFFERED = {
    "library": signature(Surrogate.fit).parameters,
    "api": TrainRequest.model_fields,
    "client": TrainOptions.__annotations__,
    "command": signature(train).parameters,
}


@pytest.mark.parametrize("way", OFFERED)
def test_every_option_of_the_fit_and_of_the_roles_is_offered(way):
    declared = {field.name for field in (*fields(Options), *fields(Roles))}
    assert declared - set(OFFERED[way]) == set()
