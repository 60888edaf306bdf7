"""A real `prefect server start` on loopback, which asks for an auth string."""

import pytest
from support.prefect_server import prefect_server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with prefect_server(tmp_path_factory.mktemp("prefect")) as started:
        yield started
