"""Statistics across the pulsars of an array."""
