"""Solving, long-run behaviour, regimes, welfare, calibration and checks."""
