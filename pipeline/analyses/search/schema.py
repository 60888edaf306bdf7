"""The variables of a search: its results, and each pulsar's share of it."""

import numpy as np

from ...store.schema import parse_table

SHARES = "search_shares"
PERCENTILES = np.array([5, 16, 50, 84, 95])
LEVELS = PERCENTILES / 100

SEARCH = parse_table("""
percentile | percentile | % | Percentile of a posterior
detected | | 1 | Whether a common power law is detected, with the red noise as a population; if not, quote population_log10_upper_limit
headline_log10_amplitude | percentile | 1 | log₁₀ of the common process's strain amplitude at one cycle a year, at the fixed index, in the model of the verdict
model | model | 1 | Correlation of the common process, with the red noise as a population
is_headline | model | 1 | Whether the headline is this model's
population_log10_amplitude | model percentile | 1 | log₁₀ of the common amplitude
population_posterior | model log10_amplitude | 1 | Its posterior density
population_log_bayes_factor | model | 1 | ln of the Bayes factor against no common process
population_log_bayes_factor_uncertainty | model | 1 | Its sampling error
population_converged | model | 1 | Whether that Bayes factor and the amplitude have converged
population_log10_upper_limit | | 1 | 95% upper limit without correlations, with a prior uniform in the common amplitude
uniform_red_log10_upper_limit | | 1 | The same, if the prior of each pulsar's red noise is uniform in its amplitude too
population_parameter | population_parameter | 1 | Mean and width of the red noise's log₁₀ A and index, and the share of the pulsars that follow them
red_population | population_parameter percentile | 1 | Its posterior, beside an uncorrelated common process
common_log10_amplitude | percentile | 1 | log₁₀ of the common amplitude without correlations. This and all that follow have the usual prior of red noise
common_log10_upper_limit | | 1 | Its 95% upper limit, with a prior uniform in the amplitude
common_log_bayes_factor | | 1 | ln of the Bayes factor of the common process against none
log_evidence | | 1 | ln of the evidence with the common process, up to a constant that the timing models set
log10_amplitude | log10_amplitude | 1 | log₁₀ of the common amplitude
common_posterior | log10_amplitude | 1 | Its posterior density, at the fixed index
free_log10_amplitude | percentile | 1 | log₁₀ of the common amplitude, with the index free
free_index | percentile | 1 | The common process's spectral index
free_index_log_bayes_factor | | 1 | ln of the Bayes factor of a free index against the fixed one
free_index_error | | 1 | Error in ln L of the free index's grid, at the fixed index
joint_log10_amplitude | joint_log10_amplitude | 1 | log₁₀ of the common amplitude
joint_index | joint_index | 1 | Spectral index of the common process
joint_posterior | joint_log10_amplitude joint_index | 1 | Their joint posterior density
pulsar | pulsar | 1 | Pulsar
log_dropout_factor | pulsar | 1 | ln of how much likelier its data are with the common process that the others find than with none
red_frequencies | pulsar | 1 | Frequencies of its red noise
chromatic_draws | pulsar | 1 | Draws of its chromatic noise that the headline, the population's variables and hd_log_bayes_factor average over; 0 if it is held
reduced_chi2 | pulsar | 1 | χ²/dof with its likeliest red noise and common process
largest_residual | pulsar | 1 | Its largest whitened residual with them, in magnitude
red_log_bayes_factor | pulsar | 1 | ln of the Bayes factor of its red noise against the faintest that the prior allows
red_log10_amplitude | pulsar percentile | 1 | log₁₀ of its red noise's amplitude
red_index | pulsar percentile | 1 | Its red noise's spectral index
cell_index | cell_index | 1 | Spectral index of red noise
cell_log10_amplitude | cell_log10_amplitude | 1 | log₁₀ of the amplitude of red noise
red_posterior | pulsar cell_index cell_log10_amplitude | 1 | Posterior density of its red noise
draw | draw | 1 | Draw from the posterior without correlations, at the fixed index; independent, or resampled with ephemeris errors
draw_log10_amplitude | draw | 1 | log₁₀ of the common amplitude
draw_red_log10_amplitude | draw pulsar | 1 | log₁₀ of the red noise's amplitude, at the centre of its cell
draw_red_index | draw pulsar | 1 | The red noise's index, at the centre of its cell
orf | orf | 1 | Overlap reduction function
amplitude_squared | draw orf | 1 | Optimal statistic: squared strain amplitude at one cycle a year
snr | draw orf | 1 | That, over its uncertainty if there is no such correlation
amplitude_squared_uncertainty | orf | 1 | Error of amplitude_squared with as much of that correlation as it measures, and so with cosmic variance
exact_p_value | orf | 1 | Chance of the mean S/N without correlation, by its generalised χ² distribution
shifted_snr | shift | 1 | Mean Hellings-Downs S/N with the pulsars' phases shifted at random
phase_shift_p_value | | 1 | (1 + shifts that reach the true mean S/N) / (1 + shifts)
joint_amplitude_squared | draw orf | 1 | The optimal statistic with all three fitted together
joint_snr | draw orf | 1 | That, over its uncertainty
binned_separation | angle_bin | deg | Mean separation of a bin of pairs
binned_hellings_downs | angle_bin | 1 | Their mean Hellings-Downs correlation
binned_correlation | angle_bin | 1 | Their mean estimate of amplitude² times the correlation, over all draws
binned_correlation_uncertainty | angle_bin | 1 | Its uncertainty under Hellings-Downs correlation, with the covariance between pairs
scrambled_snr | scramble | 1 | Mean Hellings-Downs S/N with the pulsars at random places
p_value | | 1 | (1 + scrambles that reach the true mean S/N) / (1 + scrambles)
hd_log_weight | draw | 1 | ln L with Hellings-Downs correlation less ln L without; NaN for all but the first draws
hd_log_bayes_factor | | 1 | ln of the Bayes factor of Hellings-Downs correlation against none
hd_log_bayes_factor_uncertainty | | 1 | Its sampling error
hd_effective_draws | | 1 | Effective sample size of the draws that it is from
hd_converged | | 1 | Whether it has converged
hd_log10_amplitude | percentile | 1 | log₁₀ of the common amplitude with Hellings-Downs correlation
frequency | frequency | Hz | Frequency of the common process
last_frequency_snr | | 1 | S/N that the power law is expected to have at the highest of them, without red noise
line_log_bayes_factor | frequency | 1 | ln of the Bayes factor of a line there beside the power law; a lower bound where it is large
spectrum_log10_rms | frequency percentile | 1 | Free spectrum: log₁₀ of the rms in seconds of each sine and cosine
spectrum_draws | chain spectrum_draw frequency | 1 | Its Markov chains
spectrum_r_hat | frequency | 1 | Their rank-normalised split R̂
spectrum_effective_draws | frequency | 1 | Their effective sample size
ephemeris_parameter | ephemeris_parameter | 1 | Parameter of the ephemeris's errors; only with search.ephemeris_errors
ephemeris_unit | ephemeris_parameter | 1 | Its unit
ephemeris_prior | ephemeris_parameter | ephemeris_unit | Standard deviation of its normal prior about 0
ephemeris_error | ephemeris_parameter percentile | ephemeris_unit | Its true value less the ephemeris's
draw_ephemeris_error | draw ephemeris_parameter | ephemeris_unit | The same in each draw, as taken from the residuals for the correlations
ephemeris_log_bayes_factor | | 1 | ln of the evidence with the ephemeris's errors less that without
log_bayes_factor_without_errors | | 1 | What common_log_bayes_factor is if the ephemeris is taken to be right
log10_amplitude_without_errors | percentile | 1 | What common_log10_amplitude is then
log_evidence_uncertainty | | 1 | Sampling error of log_evidence, with the ephemeris's errors
common_log_bayes_factor_uncertainty | | 1 | Sampling error of common_log_bayes_factor, likewise
common_log10_amplitude_uncertainty | percentile | 1 | Sampling error of each percentile of common_log10_amplitude, likewise
ephemeris_effective_share | | 1 | Share of the draws that is effective in that sampling
variant | variant | 1 | Choice of ephemeris, clock or dialect; the first is the baseline
""")

# A piece of a search is kept only until all are joined. It has some of the search's variables, and some of these.
PIECE = SEARCH | parse_table("""
members | member member_parameter | 1 | Parameters of a member of the population
member_log_weight | member | 1 | ln of its weight
log_likelihood | log10_amplitude | 1 | ln L of the common amplitude in this piece's model, against no common process
baselines | baseline baseline_figure | 1 | ln of the evidence, its error and its effective members: with no common process, and with an uncorrelated one under the usual prior
baseline_chromatic_mass | baseline chromatic_draw | 1 | Probability of each pulsar's draws of its chromatic noise in those
log_bayes_factor_uncertainty | | 1 | Sampling error of ln of the Bayes factor against no common process
converged | | 1 | Whether the piece's model has converged
""")

SHARE = parse_table("""
products | column column2 | mixed | Inner products of the red noise's and common process's sinusoids, any errors of the ephemeris, and the residuals
products_by_draw | chromatic_draw column column2 | mixed | The same under each draw of the chromatic noise, if /noise has its posterior
signal_products | signal signal2 | mixed | As products, with slow signals in place of the common process
log_likelihood | | 1 | ln L with neither red noise nor a common process, the timing model marginalised
alone | cell | 1 | The gain in ln L from the red noise of each cell
fixed_index | cell amplitude_node | 1 | The same, with the common process at each amplitude
free_index | index_node pivot_node | 1 | The gain at each common index and amplitude, averaged over the cells
whitened_residual | toa | 1 | Residual less all noise processes, with the likeliest red noise and common process, over its uncertainty
reduced_chi2 | | 1 | χ²/dof of that model
largest_residual | | 1 | The largest whitened residual, in magnitude
variant | variant | 1 | Choice of ephemeris, clock or dialect; the first is the baseline
""")
