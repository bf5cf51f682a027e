"""Java libraries for tests. Without Java or Maven the test skips, except under CI."""

from tests.support.prerequisites import require
from tools import maven


def require_java():
    require(maven.has_java(), maven.HOW_TO_GET_JAVA)


def jars(*coordinates):
    """A folder with the jars of each `group:artifact:version` and of all they need."""
    require_java()
    return maven.jars(*coordinates)


def compiled(sources, *coordinates):
    """The class path of these Java sources, compiled, and of their libraries."""
    require_java()
    return maven.compiled(sources, *coordinates)
