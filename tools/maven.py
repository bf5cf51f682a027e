"""Jars from Maven Central, and Java programs compiled against them."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from tools.cache import cached_folder

HOW_TO_GET_JAVA = (
    "needs a JDK (17 or newer) and Maven: `apt-get install default-jdk-headless maven` or `brew install openjdk maven`"
)

POM = """<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>streamsketch</groupId><artifactId>jars</artifactId><version>1</version>
  <dependencies>{}</dependencies>
</project>"""
DEPENDENCY = "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"


def has_java() -> bool:
    return all(shutil.which(tool) for tool in ("java", "javac", "mvn"))


def jars(*coordinates: str) -> Path:
    """A folder with the jars of each `group:artifact:version` and of all they need at run time."""

    def download(folder: Path) -> None:
        with tempfile.TemporaryDirectory() as project:
            pom = Path(project, "pom.xml")
            pom.write_text(POM.format("".join(DEPENDENCY.format(*each.split(":")) for each in coordinates)))
            options = [f"-DoutputDirectory={folder}", "-DincludeScope=runtime"]
            # Optimizing Maven's own code would cost more than its downloads do.
            java_options = f"-XX:TieredStopAtLevel=1 {os.environ.get('MAVEN_OPTS', '')}"
            run_tool("mvn", "-q", "-B", "-f", pom, "dependency:copy-dependencies", *options, MAVEN_OPTS=java_options)

    return cached_folder("jars", " ".join(coordinates), download)


def compiled(sources: Sequence[Path], *coordinates: str) -> str:
    """The class path of these Java sources, compiled, and of their libraries."""
    libraries = f"{jars(*coordinates)}/*"
    recipe = libraries + "".join(source.read_text() for source in sources)
    classes = cached_folder("classes", recipe, lambda into: run_tool("javac", "-cp", libraries, "-d", into, *sources))
    return f"{classes}:{libraries}"


def run_tool(*command: str | Path, **variables: str) -> None:
    done = subprocess.run(
        command, env=os.environ | variables, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed with status {done.returncode}:\n{done.stdout[-4000:]}")
