"""Rows of CSV, whose cells have no types."""
