"""A user searches docs/choosing.md for the words on the screen, so it must quote them exactly."""

import ast
import re
from pathlib import Path

import bayes_reserve as br

PAGE = Path(__file__).parents[2] / "docs" / "choosing.md"


def texts_in_the_package():
    trees = (ast.parse(path.read_text("utf-8")) for path in Path(br.__file__).parent.rglob("*.py"))
    return "\n".join(
        node.value
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )


def test_every_quoted_warning_is_one_that_the_package_gives():
    first_cells = re.findall(r'^\| (".*?") \|', PAGE.read_text("utf-8"), re.MULTILINE)
    quotes = re.findall(r'"(.*?)"', " ".join(first_cells))
    phrases = [phrase.strip() for quote in quotes for phrase in quote.split("…")]
    source = texts_in_the_package()
    assert len(phrases) > 100
    assert [phrase for phrase in phrases if phrase not in source] == []
