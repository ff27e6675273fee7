"""Thousands of markers at once: the batch axis holds markers in place of resamples."""
