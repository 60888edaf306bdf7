"""What a run computes from its fitted pulsars. Each folder is one analysis, and `pipeline/registry.py` lists them."""
