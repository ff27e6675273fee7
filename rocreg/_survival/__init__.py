"""Follow-up with censoring: Cox's model, and the weights that come from it."""
