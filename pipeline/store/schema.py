"""Every variable of a store: its dimensions, unit and meaning."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
# A variable in this unit opens as dates.
DATE = "days since 1858-11-17"


class Variable(NamedTuple):
    dims: tuple[str, ...]
    units: str
    long_name: str


def parse_table(text: str) -> dict[str, Variable]:
    rows = ([cell.strip() for cell in line.split("|")] for line in text.strip().splitlines())
    return {
        name: Variable(tuple(dims.split()), units.replace("DATE", DATE), about) for name, dims, units, about in rows
    }


PULSAR = parse_table("""
mjd | toa | d | Arrival time by the site's clock (MJD)
mjd_low | toa | d | What float64 leaves off mjd
date | toa | DATE | Arrival time by the site's clock
frequency | toa | MHz | Radio frequency at the site; 0 for infinite
tim_uncertainty | toa | s | Uncertainty in the tim file, after its commands
added_turns | toa | 1 | Turns from PHASE commands
used | toa | 1 | Whether the fit used the TOA
site | toa | 1 | Index into site_name
site_name | site_code | 1 | Observatory
origin | toa origin_field | 1 | Where the TOA came from: its name (in word), file (in file_name) and line
origin_field | origin_field | 1 | Column of origin
file_name | file_code | 1 | Tim file
flag | flag_row flag_field | 1 | One row a flag: its TOA, its key (in word) and its value (in word)
flag_field | flag_field | 1 | Column of flag
word | word_code | 1 | Flag keys, flag values and TOA names
clock_chain | toa | 1 | Index into clock_chain_name
clock_chain_name | chain_code | 1 | Clocks and files that lead to TT
utc_offset | toa | s | UTC minus the site's clock
provisional | toa | 1 | Whether the TOA lies past the last measurement of a clock or of Earth orientation
delay | toa term | s | Delay; the time of emission is the TOA minus their sum
term | term | 1 | Term of the timing model
position | toa body axis | lt-s | Barycentric position in the ICRS
velocity | toa axis | c | Barycentric velocity of the observatory in the ICRS
body | body | 1 | Body
axis | axis | 1 | ICRS axis
einstein_rate | toa | 1 | Rate of the model's time scale against TT, less 1
barycentric_frequency | toa | MHz | Radio frequency at the barycentre; 0 for infinite
phase | toa phase_part | 1 | Pre-fit pulse phase in turns since PEPOCH, and the spin frequency in Hz
phase_part | phase_part | 1 | Column of phase
pulse_number | toa | 1 | Pulses since the one at TZRMJD, or else since PEPOCH
residual_prefit | toa | s | Timing residual of the par file's model
residual | toa | s | Timing residual after the fit, with no noise process subtracted
uncertainty | toa | s | Uncertainty after EFAC and EQUAD
weight | toa | 1/s² | Weight for averages that respect ECORR; 0 if not used
whitened_residual | toa | 1 | Residual less the red processes, decorrelated and over its uncertainty
outlier | toa | 1 | Whether the whitened residual is past the limit
noise | toa process | s | Likeliest realisation of each correlated noise process
process | process | 1 | Noise process
dm_residual | toa | pc/cm³ | Wideband DM less the model's, after the fit
dm_uncertainty | toa | pc/cm³ | Its uncertainty after DMEFAC and DMEQUAD
parameter | parameter | 1 | Parameter flagged for fitting
parameter2 | parameter2 | 1 | Parameter flagged for fitting
parameter_unit | parameter | 1 | Unit of the parameter
parameter_value | parameter | parameter_unit | Fitted value
parameter_value_low | parameter | parameter_unit | What float64 leaves off parameter_value
parameter_change | parameter | parameter_unit | Fitted value less the par file's
parameter_uncertainty | parameter | parameter_unit | Uncertainty; NaN if the parameter was held
covariance | parameter parameter2 | parameter_unit² | Covariance of the fitted values
noise_parameter | noise_parameter | 1 | Estimated noise parameter
noise_value | noise_parameter | as in a par file | Maximum-likelihood value
noise_uncertainty | noise_parameter | as in a par file | Its uncertainty
par_prefit | | 1 | The model that was read, as a par file
par | | 1 | The fitted model, as a par file
epoch_mjd | epoch | d | Mean MJD of the TOAs of one site within an hour
epoch_residual | epoch | s | Their mean post-fit residual
epoch_uncertainty | epoch | s | Its uncertainty, with ECORR
dm_mjd | dm_bin | d | Middle of a bin of DMX or of the stride fit
dm_width | dm_bin | d | Its width
dm_series | dm_bin | pc/cm³ | Whole DM of the fitted model, averaged over the bin's TOAs; NaN if it has none in use
dm_series_uncertainty | dm_bin | pc/cm³ | Its uncertainty; NaN if the bin's offset was held
fddc_mjd | fddc_bin | d | Middle of a bin of the stride fit of FDDC
fddc_width | fddc_bin | d | Its width
fddc_series | fddc_bin | s MHz^FDDI | Whole FDDC of the fitted model, averaged in the same way
fddc_series_uncertainty | fddc_bin | s MHz^FDDI | Its uncertainty; NaN if the bin's offset was held
signal_products | signal signal2 | mixed | Inner products of slow signals and the residuals, for the array's statistics
source | source | 1 | Release of a combination
toa_source | toa | 1 | Index into source; the flag -release has its name
duplicate | toa | 1 | Whether the TOA is left out because an earlier release has the observation
source_par_prefit | source | 1 | The release's model as it was read, in the combination's time scale
source_par | source | 1 | The release's fitted model; only the leading release's has the shared parameters
shared_parameter | shared_parameter | 1 | Fitted parameter that the releases share
source_value | source shared_parameter | parameter_unit | Value from that release's TOAs alone
source_value_low | source shared_parameter | parameter_unit | What float64 leaves off source_value
source_uncertainty | source shared_parameter | parameter_unit | Its uncertainty
source_tension | source shared_parameter | 1 | That release's value less the others', in sigma of the difference
variant | variant | 1 | Choice of ephemeris, clock or dialect; the first is the baseline
delay_difference | toa term | s | Delay less the baseline's
residual_prefit_difference | toa | s | Pre-fit residual less the baseline's
residual_difference | toa | s | Post-fit residual less the baseline's
parameter_shift | parameter | 1 | Fitted value less the baseline's, over the baseline's uncertainty
""")

# The attributes of a pulsar that sum up its fit, as the columns of a table of pulsars.
SUMMARY = parse_table("""
pulsar | pulsar | 1 | Pulsar
status | pulsar | 1 | ok, not converged, phase lost, or stale (kept from an earlier run)
dialect | pulsar | 1 | Dialect
ephemeris | pulsar | 1 | Solar-system ephemeris
clock | pulsar | 1 | Realisation of Terrestrial Time
right_ascension | pulsar | deg | Right ascension (ICRS)
declination | pulsar | deg | Declination (ICRS)
first_mjd | pulsar | d | First TOA used (MJD)
last_mjd | pulsar | d | Last TOA used (MJD)
toas | pulsar | 1 | TOAs read
toas_used | pulsar | 1 | TOAs used
outliers | pulsar | 1 | TOAs marked as outliers
provisional_toas | pulsar | 1 | TOAs marked as provisional
rms_prefit | pulsar | s | Weighted rms of the pre-fit residuals
rms | pulsar | s | Weighted rms of the post-fit residuals
chi2 | pulsar | 1 | Chi-squared under the full noise model
degrees_of_freedom | pulsar | 1 | Measurements less fitted parameters
log_likelihood | pulsar | 1 | ln L at the fitted values
converged | pulsar | 1 | Whether the fit converged
phase_connected | pulsar | 1 | Whether the fit kept phase connection
chi2_change | pulsar | 1 | Chi-squared less the baseline's
log_likelihood_change | pulsar | 1 | ln L less the baseline's
rms_difference_prefit | pulsar | s | Weighted rms of the pre-fit residuals less the baseline's
rms_difference | pulsar | s | The same after the fit
largest_shift | pulsar | 1 | Largest shift of a parameter from the baseline, in sigma
largest_shift_parameter | pulsar | 1 | That parameter
""")

RUNS = parse_table("""
run_started | run | 1 | When the run began (ISO 8601, UTC)
run_record | run | 1 | Its provenance, failures and changes, as JSON
pulsar | pulsar | 1 | Pulsar that some run had
status | run pulsar | 1 | ok, not converged, phase lost, stale or failed; the numbers of the last two are NaN
toas | run pulsar | 1 | TOAs read
toas_used | run pulsar | 1 | TOAs used
outliers | run pulsar | 1 | TOAs marked as outliers
last_mjd | run pulsar | d | Last TOA used (MJD)
rms | run pulsar | s | Weighted rms of the post-fit residuals
chi2 | run pulsar | 1 | Chi-squared under the full noise model
degrees_of_freedom | run pulsar | 1 | Measurements less fitted parameters
pulsar_parameter | pulsar_parameter | 1 | A pulsar's name, a space and a parameter that some run fitted
parameter_value | run pulsar_parameter | the pulsar's parameter_unit | Fitted value
parameter_value_low | run pulsar_parameter | the pulsar's parameter_unit | What float64 leaves off parameter_value
parameter_uncertainty | run pulsar_parameter | the pulsar's parameter_unit | Uncertainty; NaN if the parameter was held
""")

_AUXILIARY = {"mjd", "date", "pair_first", "pair_second"} | {
    f"{dim}_mjd" for dim in ("epoch", "dm", "fddc", "signal", "ephemeris")
}


@dataclass(frozen=True)
class Contents:
    """The variables and attributes of one group: a Dataset but for xarray, which takes seconds to import."""

    table: Mapping[str, Variable]
    values: Mapping[str, Any]
    attributes: Mapping[str, Any] = field(default_factory=dict)

    def variables(self) -> dict[str, tuple[tuple[str, ...], np.ndarray, dict[str, str]]]:
        """Each one's dimensions, values and attributes. With one dimension too many, the first is `variant`."""
        found = {}
        for name, values in self.values.items():
            known = self.table[name]
            array = np.asarray(values, dtype=object if _is_text(values) else None)
            if known.dims == (name,) and array.dtype.kind in "OT":
                array = np.array(array.tolist(), dtype=str)  # xarray cannot take idxmax along labels of varying length
            dims = ("variant", *known.dims) if array.ndim > len(known.dims) else known.dims
            found[name] = dims, array, {"units": known.units, "long_name": known.long_name}
        return found

    def auxiliary(self) -> list[str]:
        """The coordinates that are not a dimension's own."""
        return [name for name in self.values if name in _AUXILIARY]

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        # The fast path also keeps xarray from turning object arrays into pandas' own strings.
        variables = {name: xr.Variable(*parts, fastpath=True) for name, parts in self.variables().items()}
        coordinates = {name: variables.pop(name) for name in self.auxiliary()}
        return xr.Dataset(variables, coordinates, self.attributes)


def _is_text(values: Any) -> bool:
    return isinstance(values, str) or (isinstance(values, list | tuple) and bool(values) and isinstance(values[0], str))
