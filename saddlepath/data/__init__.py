"""Calibrations, maps, and published and reference figures with their sources."""
