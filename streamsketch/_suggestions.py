"""What to say after an unknown name."""

import difflib
from collections.abc import Iterable


def suggestion(wrong: str, known: Iterable[str], plural: str) -> str:
    """The end of a message about an unknown name: the nearest one, or else what there is."""
    by_lowercase = {name.lower(): name for name in known}
    if nearest := difflib.get_close_matches(wrong.lower(), by_lowercase, n=1):
        return f"did you mean {by_lowercase[nearest[0]]}?"
    return f"the {plural} are {', '.join(by_lowercase.values())}" if by_lowercase else f"there are no {plural}"
