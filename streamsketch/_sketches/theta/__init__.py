"""Theta sketches: distinct counts, and the sets that expressions combine."""
