"""The Markdown pages, taken apart into their examples, links and anchors."""

import re
import shutil
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from markdown_it import MarkdownIt

from tests.support.prerequisites import ROOT

PAGES = [str(path.relative_to(ROOT)) for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])]
_PROGRAMS = {"streamsketch", "make", "docker", "curl", "pip", "python", "pytest", "uv"}


class Example(NamedTuple):
    """One shell command with the output shown under it, or a whole block of another language."""

    language: str
    text: str
    shown: str = ""


def examples(page):
    found = []
    for token in _tokens(page):
        if token.type in ("fence", "code_block"):
            found += _examples_in(token.info.strip(), token.content)
    return found


def blocks(page, language):
    return [example.text for example in examples(page) if example.language == language]


def documented(line):
    """The example that is this line. The test that asks for it runs it, and tests/docs then does not."""
    found = [example for page in PAGES for example in examples(page) if example.text == line]
    assert found, f"no page shows: {line}"
    return found[0]


def commands_in(text):
    """The commands of a script, with continued lines joined and comments left out."""
    lines = (re.sub(r"(^|\s)#.*", "", line).strip() for line in text.replace("\\\n", " ").splitlines())
    return [line for line in lines if line]


def code_spans(page):
    return [token.content for token in _inline_tokens(page) if token.type == "code_inline"]


def links(page):
    targets = (token.attrs.get("href") or token.attrs.get("src") for token in _inline_tokens(page))
    return [target for target in targets if target]


def table(page, first_heading):
    """The rows of a table, as the Markdown of their cells."""
    tokens, tables = _tokens(page), []
    for opening, token in pairwise(tokens):
        if opening.type == "table_open":
            tables.append([])
        elif opening.type == "tr_open":
            tables[-1].append([])
        elif opening.type in ("th_open", "td_open"):
            tables[-1][-1].append(token.content)
    (rows,) = (rows for headings, *rows in tables if headings[0] == first_heading)
    return rows


def anchors(page):
    """As GitHub makes them: lower case, no punctuation, and a number after a repeat."""
    tokens, seen, found = _tokens(page), Counter(), set()
    for opening, heading in pairwise(tokens):
        if opening.type == "heading_open":
            title = "".join(child.content for child in heading.children)
            anchor = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            found.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
            seen[anchor] += 1
    return found


def _examples_in(language, text):
    if language == "console":
        entries = re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]
        parts = (entry.partition("\n") for entry in entries)
        return [Example("sh", commands_in(command)[0], shown) for command, _, shown in parts]
    if language in ("sh", "bash", "shell") or (not language and _starts_with_a_program(text)):
        return [Example("sh", command) for command in commands_in(text)]
    return [Example(language or "text", text)]


def _starts_with_a_program(text):
    word = next(word for word in text.split() if not re.match(r"[A-Z_]+=", word))
    return word in _PROGRAMS or word.startswith(".venv/") or bool(shutil.which(ROOT / word))


def _tokens(page):
    return MarkdownIt("commonmark").enable("table").parse((ROOT / page).read_text(encoding="utf-8"))


def _inline_tokens(page):
    return [child for token in _tokens(page) for child in token.children or ()]
