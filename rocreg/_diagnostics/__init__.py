"""Signs that a fit should not be taken at face value."""
