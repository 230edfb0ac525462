"""Companion tools for the wave tank. Each subpackage's `__all__` is its public interface."""
