"""Holds docs/codes.md to the warning and error codes in the source, in both directions.

Each call that makes a warning or an error is found in the syntax tree, and its code is traced back to the
text that it comes from. A code that cannot be traced fails the test.
"""

import ast
import re
from collections import defaultdict
from dataclasses import fields
from functools import cache
from itertools import product
from pathlib import Path

import pytest

from conformal_pce import errors
from conformal_pce.common.limits import Limits
from conformal_pce.server.http.problems import problem

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "app" / "conformal_pce"
WARNING = "Notice"
# What the syntax alone cannot tell, by file and expression. No codes means that a stored one is passed on.
COMPUTED = {
    ("common/limits.py", "f'limit_{limit}'"): [f"limit_{field.name}" for field in fields(Limits)],
    ("server/http/problems.py", "phrase.lower().replace(' ', '_')"): ["not_found", "method_not_allowed"],
    ("server/jobs/store.py", "orjson.loads(stored)"): [],
    ("server/jobs/store.py", "*orjson.loads(row['error'])[1:]"): [],
}
ROUTER_STATUS = {"not_found": 404, "method_not_allowed": 405}


class Source:
    """The codes of some modules, given as text by path."""

    def __init__(self, texts):
        self.nodes = []
        for path, text in texts.items():
            tree = ast.parse(text)
            tree.parent = None
            for node in ast.walk(tree):
                node.path = path
                self.nodes.append(node)
                for child in ast.iter_child_nodes(node):
                    child.parent = node
        self.calls = [node for node in self.nodes if isinstance(node, ast.Call)]
        self.bindings = defaultdict(list)
        for node in self.nodes:
            if isinstance(node, ast.arg):
                self.bindings[scopes(node)[0], node.arg].append(node)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                self.bindings[scopes(node)[0], node.id].append(node)
        self.carriers = self._carriers()

    def codes(self):
        """Map each code to the names of the classes that carry it."""
        found = defaultdict(set)
        for kinds, expression in self._sites():
            for code, node in self._texts(expression):
                # A row of a table has its class beside its code.
                row = node.parent if isinstance(node.parent, ast.Tuple) else node
                found[code] |= self._named(row) or kinds
        return found

    def _carriers(self):
        """Map each class that has a code, of its own or inherited, to that argument's position."""
        classes = [node for node in self.nodes if isinstance(node, ast.ClassDef)]
        found = {"Error": 0}
        for node in classes:
            own = [line.target.id for line in node.body if isinstance(line, ast.AnnAssign)]
            if "code" in own:
                found[node.name] = own.index("code")
        while heirs := {
            node.name: found[last_name(base)]
            for node in classes
            for base in node.bases
            if last_name(base) in found and node.name not in found
        }:
            found |= heirs
        return found

    def _named(self, node):
        return {last_name(part) for part in ast.walk(node)} & self.carriers.keys()

    def _sites(self):
        for call in self.calls:
            keywords = {keyword.arg: keyword.value for keyword in call.keywords}
            assert last_name(call.func) != "HTTPException", f"{place(call)}: raise an errors.Error instead"
            if kinds := self._made_by(call):
                position = min(self.carriers[kind] for kind in kinds)
                yield kinds, keywords.get("code") or [*call.args, call][min(position, len(call.args))]
            elif "code" in keywords:
                yield {WARNING}, keywords["code"]
        for node in self.nodes:
            if isinstance(node, ast.Dict):
                for key, value in zip(node.keys, node.values, strict=True):
                    if getattr(key, "value", None) == "code":
                        yield {WARNING}, value

    def _made_by(self, call):
        """The classes that a call may make, also through a variable, `partial`, `type` or `super`."""
        callee = call.func
        if last_name(callee) == "partial":
            assert not self._named(call.args[0]), f"{place(call)}: cannot work out the code"
        if ast.unparse(callee) == "super().__init__":
            owner = next(node for node in ancestors(call) if isinstance(node, ast.ClassDef))
            return {last_name(base) for base in owner.bases} & self.carriers.keys()
        if isinstance(callee, ast.Call) and last_name(callee.func) == "type":
            return {"Error"} if isinstance(call.parent, ast.Raise) else set()
        if isinstance(callee, ast.Subscript):
            callee = callee.value
        if isinstance(callee, ast.Attribute):
            return {callee.attr} & self.carriers.keys()
        kinds = self._named(callee)
        for name in [node for node in ast.walk(callee) if isinstance(node, ast.Name)]:
            for binding in self._bound(name):
                kinds |= self._named(binding if isinstance(binding, ast.arg) else self._origin(binding))
        return kinds

    def _origin(self, target):
        """All that is assigned to a name or looped over, with a table in place of its name."""
        holder = next(node for node in ancestors(target) if not isinstance(node, ast.Tuple))
        value = getattr(holder, "iter", None) or getattr(holder, "value", None) or target
        if isinstance(value, ast.Call) and last_name(value.func) == "items":
            value = value.func.value
        bound = self._bound(value) if isinstance(value, ast.Name) and value is not target else []
        single = len(bound) == 1 and isinstance(bound[0], ast.Name) and bound[0] is not target
        return self._origin(bound[0]) if single and hasattr(holder, "iter") else value

    def _bound(self, name):
        return next(filter(None, (self.bindings.get((scope, name.id)) for scope in scopes(name))), [])

    def _texts(self, node):
        """Each text that an expression can be, with the node that spells it."""
        if (computed := COMPUTED.get((node.path, ast.unparse(node)))) is not None:
            return [(code, node) for code in computed]
        match node:
            case ast.Constant(value=str(text)):
                return [(text, node)]
            case ast.Attribute(attr="code") | ast.Subscript(slice=ast.Constant(value="code")):
                return []
            case ast.IfExp():
                return self._texts(node.body) + self._texts(node.orelse)
            case ast.FormattedValue(conversion=-1, format_spec=None):
                return self._texts(node.value)
            case ast.JoinedStr():
                parts = map(self._texts, node.values)
                return [("".join(text for text, _ in choice), node) for choice in product(*parts)]
            case ast.Name() if bound := self._bound(node):
                return [text for own in bound for value in self._values(own) for text in self._texts(value)]
        raise AssertionError(f"{place(node)}: cannot work out the code `{ast.unparse(node)}`")

    def _values(self, binding):
        """The expressions that give a name its value."""
        if isinstance(binding, ast.arg):
            return self._arguments(binding)
        origin, unpacked = self._origin(binding), isinstance(binding.parent, ast.Tuple)
        holder = binding.parent.parent if unpacked else binding.parent
        assert origin is not binding, f"{place(binding)}: cannot work out the code"
        assert not isinstance(holder, ast.AugAssign), f"{place(binding)}: cannot work out the code"
        rows = [origin]
        if hasattr(holder, "iter") and isinstance(origin, ast.Dict):
            rows = [ast.Tuple(list(item)) for item in zip(origin.keys, origin.values, strict=True)]
        elif hasattr(holder, "iter"):
            rows = getattr(origin, "elts", rows)
        column = binding.parent.elts.index(binding) if unpacked else 0
        return [row.elts[column] if isinstance(row, ast.Tuple) else row for row in rows]

    def _arguments(self, parameter):
        function = parameter.parent.parent
        if function.name == "__init__" and function.parent.name in self.carriers:
            return []
        names = [own.arg for own in function.args.args if own.arg not in ("self", "cls")]
        given = [
            dict(zip(names, call.args, strict=False)) | {own.arg: own.value for own in call.keywords}
            for call in self.calls
            if last_name(call.func) == function.name
        ]
        defaults = function.args.defaults + function.args.kw_defaults
        # A call that lacks a required argument is to another function of the same name.
        found = [arguments[parameter.arg] for arguments in given if parameter.arg in arguments]
        assert found and not any(defaults), f"{place(parameter)}: cannot work out the code"
        return found


def ancestors(node):
    while node := node.parent:
        yield node


def scopes(node):
    kinds = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda | ast.Module
    return [own for own in ancestors(node) if isinstance(own, kinds)]


def last_name(node):
    return getattr(node, "id", None) or (node.attr if isinstance(node, ast.Attribute) else None)


def place(node):
    return f"{node.path}, line {node.lineno}"


@cache
def in_source():
    paths = PACKAGE.rglob("*.py")
    return Source({path.relative_to(PACKAGE).as_posix(): path.read_text("utf-8") for path in paths}).codes()


def documented(section):
    """Return the code and the second cell of each row under a heading of the page."""
    page = (ROOT / "docs" / "codes.md").read_text("utf-8")
    text = page.split(f"\n## {section}\n")[1].split("\n## ")[0]
    return re.findall(r"^\| `(\w+)` \| (.*?) \|", text, re.M)


def status(code, kind):
    # A cell's `Fault` is raised as an `InputError`.
    error = getattr(errors, kind, errors.InputError)(code, "")
    return ROUTER_STATUS.get(code) or problem("/", error).status_code


def test_the_page_lists_each_warning_once():
    found = [code for code, kinds in in_source().items() if WARNING in kinds]
    assert sorted(code for code, _ in documented("Warnings")) == sorted(found)


def test_the_page_lists_each_error_once():
    found = [code for code, kinds in in_source().items() if kinds - {WARNING}]
    listed = documented("Errors") + documented("Errors without an HTTP status")
    assert sorted(code for code, _ in listed) == sorted(found)


def test_each_error_has_a_status_that_the_server_gives_it():
    for code, cell in documented("Errors"):
        possible = {status(code, kind) for kind in in_source()[code] - {WARNING}}
        assert {int(number) for number in cell.split(", ")} <= possible, code


def test_the_web_pages_make_no_codes_of_their_own():
    for script in (PACKAGE / "server" / "web").rglob("*.js"):
        assert (
            set(re.findall(r'\bcode(?::| [=!]==) "(\w+)"', script.read_text("utf-8"))) <= in_source().keys()
        )


CLASSES = "class Notice:\n code: str\nclass Own(Error): pass\n"


@pytest.mark.parametrize(
    "text",
    [
        "Own('a', ''); Notice(code='b')",
        "A = 'a'\ndef f(x): raise errors.Error(A if x else 'b', '')",
        "T = ((Own, 'a'), (Error, 'b'))\ndef f():\n for kind, code in T: raise kind(code, '')",
        "def f():\n t = {'a': 1, 'b': 2}\n return [Notice(code) for code, _ in t.items()]",
        "def f(noun): raise Own(f'{noun}', '')\nf('a'); f(noun='b')",
        "class Heir(Own):\n def __init__(self): super().__init__('a', '')\nx = {'code': 'b'}",
    ],
)
def test_a_code_is_traced_to_its_text(text):
    assert Source({"m.py": CLASSES + text}).codes().keys() == {"a", "b"}


@pytest.mark.parametrize(
    "text",
    [
        "Own(name.lower(), '')",
        "Own(*stored)",
        "Own(**stored)",
        "from other import CODE\nNotice(CODE)",
        "def f(code): raise Own(code, '')",
        "for code in load(): Notice(code)",
        "def f(code='a'): raise Own(code, '')\nf('b'); f()",
        "make = partial(Own, 'a')",
    ],
)
def test_a_code_that_cannot_be_traced_is_a_failure(text):
    with pytest.raises(AssertionError, match="cannot work out the code"):
        Source({"m.py": CLASSES + text}).codes()
