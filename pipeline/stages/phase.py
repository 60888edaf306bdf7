"""The phase stage: from the time of emission to the phase of the pulse (Edwards et al. 2006, §2.8)."""

import numpy as np

from ...timing.model.evaluation import apply_terms, column, pulse_phase
from ..plan.reference_data import Reference
from .columns import Columns, Pulsar, delay_values, state_from


def pulse_phases(chunk: Columns, pulsar: Pulsar, reference: Reference) -> Columns:
    """The terms that follow the orbit, and the phase of each pulse."""
    state = state_from(chunk, pulsar)
    apply_terms(state, "emission", "phase")
    phase, size = pulse_phase(state), len(state.toas)
    columns = np.array([column(part, size) for part in (phase.whole, phase.fraction, phase.frequency)])
    return {**chunk, "phase": columns.T, **delay_values(state.delays, size)}
