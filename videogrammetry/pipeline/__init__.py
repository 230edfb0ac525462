"""The project file, the order of the stages, the cache and the workers."""
