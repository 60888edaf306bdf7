"""The variables of /alerts, and of each pulsar's scan."""

from ...store.schema import parse_table

SCANS = "alert_scans"

ALERTS = parse_table("""
pulsar | pulsar | 1 | Pulsar
scanned | pulsar | 1 | Whether it could be scanned
point_alert | point | 1 | The id of the alert whose plot has this point
point_pulsar | point | 1 | Index into pulsar
point_mjd | point | d | Mean MJD of one backend's TOAs in an observation, or in a bin of older ones
point_residual | point | s | Their mean residual, less the timing model, the red processes and the other events
point_uncertainty | point | s | Its white noise, with ECORR
point_template | point | s | The alert's fitted template, averaged in the same way
""")

SCAN = parse_table("""
mean_mjd | mean | d | Mean MJD of one backend's TOAs in an observation, or in a bin of older ones
mean_system | mean | 1 | Index into the systems of the attribute facts
mean_uncertainty | mean | s | Its white noise, with ECORR
template | mean event_column | mixed | Each column of the pulsar's events, averaged in the same way
column_event | event_column | 1 | Index into the attribute events
products | column column2 | mixed | Upper triangle of the inner products of the means, the events and the residuals
""")
