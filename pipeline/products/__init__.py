"""How a pulsar's result differs between variants, and between runs."""
