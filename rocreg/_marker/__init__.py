"""The marker as recorded: its transform, bounds, detection limits, piles and rounding."""
