"""Boundary properties from parameters, and parameters from properties. Needs no DOLFINx."""

from cosskwc_fenicsx.boundaries.kwc.calibration.design import calibrate
from cosskwc_fenicsx.calibration.plots import plot_boundaries
from cosskwc_fenicsx.calibration.properties import boundary_properties
from cosskwc_fenicsx.checks.report import check_case

__all__ = ["boundary_properties", "calibrate", "check_case", "plot_boundaries"]
