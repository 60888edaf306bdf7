"""The variables of /noise, and of each pulsar's group under /noise_pulsars."""

from ...store.schema import parse_table

PARTS = "noise_pulsars"
PERCENTILES = (5, 16, 50, 84, 95)

NOISE = parse_table("""
pulsar | pulsar | 1 | Pulsar
process | process | 1 | Noise process, as the pulsar's group names it
percentile | percentile | % | Percentile of a posterior
chosen | pulsar process | 1 | Whether the pulsar's model has the process
log_bayes_factor | pulsar process | 1 | ln of the evidence with the process over that without; NaN if it was not weighed
log_bayes_factor_uncertainty | pulsar process | 1 | Its sampling error; infinite where it is known only to be above 5, and may be far too high
frequencies | pulsar process | 1 | Number of frequencies; 0 if the model lacks the process
log10_amplitude | pulsar process percentile | 1 | log₁₀ of the amplitude in enterprise's normalisation; NaN if the model lacks the process
index | pulsar process percentile | 1 | Spectral index
is_choice | pulsar | 1 | Whether the model was chosen by evidence, and not given
is_red_or_dm | pulsar | 1 | Whether the data cannot tell if the chosen one of red and DM noise is not the other
dm_over_red | pulsar | 1 | ln of the evidence for DM noise alone over red noise alone, cut off at ±5; NaN unless one of them was dropped
efacs | pulsar | 1 | Number of EFACs that were sampled
equads | pulsar | 1 | Number of EQUADs
ecorrs | pulsar | 1 | Number of ECORRs
r_hat | pulsar | 1 | Largest R̂ of any parameter
effective_draws | pulsar | 1 | Fewest effective draws of any parameter
converged | pulsar | 1 | Whether R̂ is at most 1.05, with 100 effective draws or as many as were asked for
last_mjd | pulsar | d | Last TOA when the noise was inferred (MJD)
""")

PART = parse_table("""
parameter | parameter | 1 | enterprise's key, less the pulsar's name
percentile | percentile | % | Percentile of a posterior
draws | chain draw parameter | as the key says | Draws from the posterior
log_likelihood | chain draw | 1 | ln L with the timing model marginalised, up to a constant
posterior | parameter percentile | as the key says | Percentiles of the draws
value | parameter | as the key says | Value that the fit uses
r_hat | parameter | 1 | Rank-normalised split R̂
effective_draws | parameter | 1 | Effective number of draws
term | term | 1 | An EQUAD, an ECORR or a process that was weighed
chosen | term | 1 | Whether the model has it
log_bayes_factor | term | 1 | ln of the evidence with it over that without
log_bayes_factor_uncertainty | term | 1 | Its sampling error, likewise
frequency_count | frequency_count | 1 | Number of frequencies that a process may have
log_bayes_factor_by_count | term frequency_count | 1 | ln of the Bayes factor with that number; NaN if it was no candidate
process | process | 1 | Process that was sampled
process_key | process | 1 | How its keys begin
frequencies | process | 1 | Its number of frequencies
lowest_frequency | process | Hz | Its lowest frequency
highest_frequency | process | Hz | Its highest frequency
toa_facts | toa fact | mixed | The TOAs that there were: MJD in two parts, frequency, uncertainty, added turns and a checksum of the flags
toa_delay | toa | s | Their pre-fit delays; NaN where provisional
""")
