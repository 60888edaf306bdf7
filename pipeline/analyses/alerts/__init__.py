"""Alerts: the clock steps, backend offsets, bad observations, glitches and DM events that the fits have absorbed."""

from pydantic import Field

from ...config.section import AnalysisSettings
from ...registry import Analysis
from .schema import ALERTS, SCAN, SCANS


class AlertsConfig(AnalysisSettings):
    accept: tuple[str, ...] = Field(default=(), description="The ids of alerts that need no more attention")


ANALYSIS = Analysis(
    name="alerts",
    title="the scan for alerts",
    settings=AlertsConfig,
    on_request=False,
    optional=True,
    variables=ALERTS,
    attributes="`alerts` (those that stand, worst first, as `ptaflow alerts --json` gives them); `accepted`; "
    "`unscanned` (the reason for each such pulsar); `unused_accepts`",
    parts_group=SCANS,
    part_variables=SCAN,
    part_attributes="`events` (the pulsar's own) and `facts` (its systems, files and keys, for the remedies); or only "
    "`unscanned` (the reason)",
)
