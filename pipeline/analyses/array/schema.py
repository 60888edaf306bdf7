"""The variables of the group /array."""

from ...store.schema import SUMMARY, parse_table

ARRAY = SUMMARY | parse_table("""
time | time | DATE | Middle of a bin of the common grid
mjd | time | d | Middle of a bin of the common grid (MJD)
residual | pulsar time | s | Mean post-fit residual in the bin
uncertainty | pulsar time | s | Its uncertainty
pair_first | pair | 1 | One pulsar of the pair
pair_second | pair | 1 | The other
separation | pair | deg | Angle between them
correlation | pair | 1 | Weighted correlation coefficient of their binned residuals
shared_bins | pair | 1 | Bins that both have
common_log10_amplitude | | 1 | log₁₀ of the likeliest strain amplitude of a common red process
common_log10_amplitude_interval | bound | 1 | Where ln L is within 1/2 of its peak
common_log_likelihood_ratio | | 1 | ln L with that process less ln L without
pair_correlation | pair | 1 | Estimate of amplitude² times the overlap function
pair_correlation_uncertainty | pair | 1 | Its uncertainty if the pulsars are not correlated
binned_separation | angle_bin | deg | Mean separation of a bin of pairs
binned_correlation | angle_bin | 1 | Their mean pair_correlation
binned_correlation_uncertainty | angle_bin | 1 | Its uncertainty
orf | orf | 1 | Overlap reduction function
gwb_amplitude_squared | orf | 1 | Optimal statistic: squared strain amplitude at one cycle a year
gwb_amplitude_squared_uncertainty | orf | 1 | Its uncertainty if there is no such correlation
gwb_snr | orf | 1 | Their ratio
joint_amplitude_squared | orf | 1 | The same, with all three fitted together
joint_amplitude_squared_uncertainty | orf | 1 | Its uncertainty
joint_snr | orf | 1 | Their ratio
scrambled_snr | scramble | 1 | Hellings-Downs S/N with the pulsars at random places
scramble_p_value | | 1 | (1 + scrambles that reach the true S/N) / (1 + scrambles)
signal_mjd | signal_time | d | Date of the clock signal and the barycentre offset (MJD)
signal_time | signal_time | DATE | Date of the clock signal and the barycentre offset
clock_signal | signal_time | s | Reference time scale less the pulsars' own, without its quadratic
clock_signal_uncertainty | signal_time | s | Its uncertainty
clock_signal_covariance | signal_time signal_time2 | s² | Its covariance
axis | axis | 1 | ICRS axis
barycentre_offset | signal_time axis | km | The barycentre less the ephemeris's, without its quadratic
barycentre_offset_uncertainty | signal_time axis | km | Its uncertainty
planet | planet | 1 | Planet, with its moons
planet_mass_offset | planet | M☉ | Its mass less the one assumed
planet_mass_offset_uncertainty | planet | M☉ | Its uncertainty
variant | variant | 1 | Choice of ephemeris, clock or dialect; the first is the baseline
term | term | 1 | Term of the timing model
rms_delay_difference | pulsar term | s | Rms of a delay less the baseline's, about its mean
ephemeris_mjd | ephemeris_time | d | Date of earth_position_difference (MJD)
ephemeris_time | ephemeris_time | DATE | Date of earth_position_difference
earth_position_difference | ephemeris_time axis | km | The Earth's barycentric position less the baseline's
ephemeris_difference_chi2 | | 1 | Chi-squared that this difference adds on average, after the timing fits and under the baseline's noise
ephemeris_part | ephemeris_part | 1 | Part of the model of an ephemeris's errors, or unexplained
ephemeris_difference_share | ephemeris_part | 1 | Its share of that chi-squared
ephemeris_parameter | ephemeris_parameter | 1 | Parameter of that model
ephemeris_difference | ephemeris_parameter | mixed | Its fitted value less the baseline's, in rad/yr, solar masses or radians; 0 if not needed
""")
