"""Events that a fit has absorbed: a scan of each pulsar for their templates, and the steps that pulsars share."""
