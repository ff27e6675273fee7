"""A fitted group at given covariates is a distribution, batched over resamples."""
