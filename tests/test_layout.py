"""What keeps the code easy to find one's way in."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import krigopt_gpu as ko
from krigopt_gpu.methods.kriging.tuning import TUNING

ROOT = Path(ko.__file__).parent
KRIGING = ROOT / "methods" / "kriging"


def sources(folder):
    return {path: path.read_text(encoding="utf-8") for path in folder.rglob("*.py")}


def test_no_class_name_means_two_things():
    names = Counter(
        node.name
        for text in sources(ROOT).values()
        for node in ast.parse(text).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_modules_of_the_kriging_loop_import_each_other_in_no_circle():
    graph = {
        ".".join(path.relative_to(KRIGING).with_suffix("").parts): re.findall(
            r"from krigopt_gpu\.methods\.kriging\.([\w.]+) import", text
        )
        for path, text in sources(KRIGING).items()
    }
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("loop") < order.index("ego")


def test_the_constants_are_few_and_all_in_use():
    used = set(re.findall(r"TUNING\.(\w+)", "".join(sources(KRIGING).values())))
    assert used == set(vars(TUNING))
    assert len(used) <= 90
