"""Formulas, splines and smooths, as designs. No other folder knows patsy."""
