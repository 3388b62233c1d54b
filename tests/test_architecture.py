import ast
import re
from pathlib import Path

import derbench

PACKAGE = Path(derbench.__file__).parent


def test_imports_point_up_the_table_of_parts():
    page = (PACKAGE.parent / "docs/architecture.md").read_text().partition("\n## ")[0]
    rows = [re.findall(r"`(\w+)", cell) for cell in re.findall(r"^\| (`.*?) \|", page, re.M)]
    level = {part: index for index, parts in enumerate(rows) for part in parts}
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if part in ("__init__", "__main__"):
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("derbench."):
                assert level[node.module.split(".")[1]] <= level[part], f"{path}: {node.module}"


def test_every_public_name_is_documented():
    manual = (PACKAGE.parent / "docs/extending.md").read_text()
    assert [name for name in derbench.__all__ if name not in manual] == ["__version__"]
