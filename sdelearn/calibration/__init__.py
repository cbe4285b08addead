"""Fitting a stated experiment: from no starting values, on a fine enough mesh, and completed."""

from sdelearn.calibration.calibrate import Calibration, calibrate

__all__ = ["Calibration", "calibrate"]
