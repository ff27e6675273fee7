"""Figures. They draw what the tables computed, and import matplotlib on first use."""
