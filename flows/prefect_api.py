"""Reaching Prefect's API: the settings that a user has not chosen, and what is wrong if a server does not answer."""

import os
from contextlib import AbstractContextManager
from typing import Any

import httpx
from prefect import settings
from prefect.client.orchestration import get_client

from ..timing.errors import UsageError

START_SECONDS = 180  # an embedded server's first start makes its database


def server_url() -> str | None:
    """Give the address of the user's own server, from their environment or profile."""
    return settings.get_current_settings().api.url or None


def default_settings() -> AbstractContextManager[Any]:
    """Each of these holds only where the user's environment, profile and files do not have it."""
    if not server_url():  # an embedded server is on loopback, which a proxy cannot reach
        hosts = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
        if not {"*", "127.0.0.1"} & set(hosts.split(",")):
            os.environ["no_proxy"] = f"{hosts},127.0.0.1".lstrip(",")
    return settings.temporary_settings(
        set_defaults={
            settings.PREFECT_SERVER_ANALYTICS_ENABLED: False,
            settings.PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: False,
            settings.PREFECT_SERVER_EPHEMERAL_ENABLED: True,
            settings.PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS: START_SECONDS,
            settings.PREFECT_CLIENT_MAX_RETRIES: 3,
        }
    )


def check_server(remedy: str) -> None:
    """Ask for something that needs the user's credentials, which the server's health check does not."""
    url = server_url()
    try:
        with settings.temporary_settings({settings.PREFECT_CLIENT_MAX_RETRIES: 0}), get_client(sync_client=True) as api:
            api.read_flows(limit=1)
    except httpx.HTTPStatusError as problem:
        if problem.response.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            raise UsageError(
                f"the Prefect server at {url} refuses this user: the auth string is missing or wrong. Set "
                "PREFECT_API_AUTH_STRING, or PREFECT_API_KEY for Prefect Cloud."
            ) from None
        raise UsageError(
            f"no Prefect server answers at {url} (status {problem.response.status_code}). {remedy}"
        ) from None
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError) as problem:
        raise UsageError(f"no Prefect server answers at {url} ({problem.__cause__ or problem}). {remedy}") from None
