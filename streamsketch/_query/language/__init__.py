"""The text of an expression, as a tree that has been checked against a definition."""
