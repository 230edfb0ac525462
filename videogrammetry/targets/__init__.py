"""Dots, coded targets and boards: finding them and drawing them."""
