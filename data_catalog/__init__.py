"""Finds, verifies and reads reference data: sites, clocks, ephemerides and Earth orientation."""

__all__: list[str] = []
