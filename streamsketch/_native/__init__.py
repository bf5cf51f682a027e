"""Compiled building blocks: hashes, checksums, sorting, tables and the choice of vector instructions."""
