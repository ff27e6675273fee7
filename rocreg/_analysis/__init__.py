"""Both groups with their bootstrap, and the covariate values to evaluate them at."""
