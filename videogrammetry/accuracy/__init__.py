"""The checks, and the advice that follows from them."""
