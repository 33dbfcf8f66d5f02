"""docs/troubleshooting.md quotes every warning in the source, and nothing that has left it."""

import ast
import re
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]
TREES = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "python/spinbound").rglob("*.py")]
FUNCTIONS = [n for tree in TREES for n in ast.walk(tree) if isinstance(n, ast.FunctionDef)]
WORDING = [f for f in FUNCTIONS if f.returns and re.search(r"\bstr\b", ast.unparse(f.returns))]
# The lists whose sentences become warnings.
WARNED = re.compile(r"(doubts|cautions|hidden|\.defaults)$")


def stores(function):
    """Each name that a function gives a value or adds one to, with that value."""
    for node in ast.walk(function):
        if isinstance(node, ast.Assign | ast.AugAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            for name in getattr(target, "elts", [target]):
                yield ast.unparse(name), node.value
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "append":
            yield ast.unparse(node.func.value), node.args[0]
        elif isinstance(node, ast.For | ast.comprehension):
            for name in getattr(node.target, "elts", [node.target])[:1]:
                yield ast.unparse(name), node.iter


def spelled(node):
    """A string as the page quotes it, with … for what varies."""
    parts = node.values if isinstance(node, ast.JoinedStr) else [node]
    return re.sub(
        r"\{F?\}", "…", "".join(p.value if isinstance(p, ast.Constant) else "…" for p in parts)
    )


def is_text(node):
    return isinstance(node, ast.JoinedStr) or isinstance(getattr(node, "value", None), str)


@cache
def stored(function):
    return list(stores(function))


def sentences(node, function, seen):
    """The sentences that an expression can stand for, followed through names and calls."""
    if node is None or node in seen:
        return
    seen.add(node)
    if is_text(node) and len(re.findall("[a-z]{2,}", spelled(node))) >= 4:
        yield spelled(node)
    elif isinstance(node, ast.Name):
        for name, value in stored(function):
            yield from sentences(value, function, seen) if name == node.id else ()
    elif isinstance(node, ast.Call):
        name = getattr(node.func, "attr", getattr(node.func, "id", ""))
        for called in (f for f in WORDING if f.name == name):
            for end in (n for n in ast.walk(called) if isinstance(n, ast.Return | ast.Yield)):
                yield from sentences(end.value, called, seen)
        if name in ("format", "items", "list"):
            yield from sentences(getattr(node.func, "value", None) or node.args[0], function, seen)
    elif isinstance(node, ast.Dict):
        for key in node.keys:
            yield from sentences(key, function, seen)
    elif isinstance(node, ast.BinOp) and is_text(node.left):
        yield from sentences(node.left, function, seen)
    elif isinstance(node, ast.ListComp):
        yield from sentences(node.elt, function, seen)
    elif isinstance(
        node, ast.List | ast.Tuple | ast.BinOp | ast.IfExp | ast.JoinedStr | ast.FormattedValue
    ):
        for child in ast.iter_child_nodes(node):
            yield from sentences(child, function, seen)


def warnings():
    found = set()
    for function in FUNCTIONS:
        starts = [value for name, value in stored(function) if WARNED.search(name)]
        for call in (node for node in ast.walk(function) if isinstance(node, ast.Call)):
            if ast.unparse(call.func) == "warnings.warn" or any(
                k.arg == "warn" for k in call.keywords
            ):
                starts.append(call.args[0])
        found |= {text for start in starts for text in sentences(start, function, set())}
    return found


def quotations():
    """What the page's tables quote in their first column, as patterns."""
    page = (ROOT / "docs" / "troubleshooting.md").read_text("utf-8")
    cells = " ".join(re.findall(r"^\| (“.*?) \|", page, re.MULTILINE))
    quoted = re.findall("“(.*?)”", cells)
    return {q: ".*".join(re.escape(part.strip()) for part in q.split("…")) for q in quoted}


def test_every_warning_is_explained():
    found, patterns = warnings(), quotations().values()
    assert len(found) > 60
    assert sorted(text for text in found if not any(re.search(p, text) for p in patterns)) == []


def test_every_quotation_is_still_in_the_source():
    strings = (n for tree in TREES for n in ast.walk(tree) if is_text(n))
    source = "\n".join(map(spelled, strings))
    assert [quoted for quoted, p in quotations().items() if not re.search(p, source)] == []
