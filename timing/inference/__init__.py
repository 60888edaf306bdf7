"""The posterior of one pulsar's noise, and the choice of its model by evidence.

`terms` lists a model's parameters and `products` gives its likelihood. `chain` is a Gibbs sampler, which takes the
steps of `white_steps`, `epoch_steps` and `process_steps` in turn. `evidence` and `choice` go on from its draws.
"""
