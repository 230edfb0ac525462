"""Resection, intersection, bundle adjustment, datum and covariance."""
