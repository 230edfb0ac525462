"""Measured 4D motion from the footage of several underwater cameras."""
