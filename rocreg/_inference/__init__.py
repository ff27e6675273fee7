"""Tests, comparisons, checks against the counts, and cross-validation."""
