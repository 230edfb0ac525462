"""Files: one module a format, and the one table reader."""
