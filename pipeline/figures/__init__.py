"""Figures of pulsars and arrays, and what all figures share. Those of an analysis are in its own folder."""
