"""The search for a common red process, with each pulsar's own red noise marginalised.

`reduction` brings a pulsar down to its Fourier coefficients, and `scan` sums its red noise over the grid of
`red_noise`. The pulsars' likelihoods then multiply, under the usual prior (`posterior`) or a `population`.
`correlations`, `significance`, `narrow_band` and `free_spectrum` go on from there. The ephemeris's errors couple the
pulsars, and `coupling` corrects the product for that. Correlations couple them too, and `correlated` puts those in,
together with draws of the `chromatic` noise.
"""
