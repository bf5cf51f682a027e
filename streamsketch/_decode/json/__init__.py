"""JSON events: a compiled scanner for the plain ones, and a parser for the rest."""
