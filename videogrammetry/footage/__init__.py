"""Videos and image sequences, their time stamps, and epochs."""
