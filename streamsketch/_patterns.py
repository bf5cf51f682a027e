"""Parts of regular expressions that match alike on every supported Python."""


def possessive(pattern: str, times: str = "*") -> str:
    """Repeats a pattern, and never gives a round back.

    Before 3.11.5, Python keeps what a failed last round had read (CPython's gh-100061). Trying one more alternative,
    which always fails, puts it back. An atomic group would do too, but takes memory for each round.
    """
    return f"(?:{pattern}|(?!)){times}+"
