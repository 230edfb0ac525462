"""One camera from images of a board."""
