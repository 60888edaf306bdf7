"""The science of pulsar timing. Arrays in, arrays out: no network and no global state."""

from .conversion import convert_frame, convert_units
from .errors import PtaflowError, UsageError
from .formats.par import read_par
from .formats.par_writer import format_par

__all__ = ["PtaflowError", "UsageError", "convert_frame", "convert_units", "format_par", "read_par"]
