"""The fit of errors="varying": location, spread and shape all follow the covariates.

On the scale of the measures, with u = (y − μ(x)) / σ(x),

    P(Y <= y | x) = Φ(η(z(u); α(x))).

z holds the normal scores of one smooth distribution of the errors, and η transforms them by the
distributional parameters α, as `_distributions/transformation_function.py` describes.
Y is continuous, and a `Recording` says how
it becomes the marker.

`coefficients` makes μ, σ and α functions of the covariates, and `priors` holds them near constant.
`rounds` is the fit, which draws on `latent`, `gross_errors`, `likelihood`, `maximum` and
`recalibration`.
`baseline` turns coefficients into distributions, and `one_step` gives their uncertainty.
"""
