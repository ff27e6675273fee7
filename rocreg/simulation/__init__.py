"""Simulation studies on synthetic data: the paper's four scenarios, and your own.

``SCENARIOS`` holds the paper's, by their names "I" to "IV".
"""

from rocreg.simulation._figures import plot_study
from rocreg.simulation._runner import replicate, run
from rocreg.simulation._scenarios import SCENARIOS, Contamination, Population, Scenario

__all__ = ["SCENARIOS", "Contamination", "Population", "Scenario", "plot_study", "replicate", "run"]
