"""Kept apart so that `--help` can show them without loading the server."""

HOST = "127.0.0.1"
PORT = 8080
QUERY_TIMEOUT_S = 30.0
WAIT_S, LONGEST_WAIT_S = 60.0, 3600
TOKEN_VARIABLE = "STREAMSKETCH_TOKEN"
