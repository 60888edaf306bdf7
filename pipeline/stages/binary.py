"""The binary stage: across the pulsar's orbit (Edwards et al. 2006, §2.7)."""

from ...timing.model.evaluation import apply_terms
from ..plan.reference_data import Reference
from .columns import Columns, Pulsar, delay_values, state_from


def binary_delay(chunk: Columns, pulsar: Pulsar, reference: Reference) -> Columns:
    """The delay of the pulsar's orbit."""
    if "BINARY" not in pulsar.model:
        return chunk
    state = state_from(chunk, pulsar)
    apply_terms(state, "binary")
    return {**chunk, **delay_values(state.delays, len(state.toas))}
