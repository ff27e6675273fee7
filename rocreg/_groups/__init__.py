"""One group's model: its design, its estimator and the distribution of its residuals."""
