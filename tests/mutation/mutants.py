"""Makes small, deliberate mistakes in Python and C++ source."""

import ast
import copy
import re
import tomllib
from pathlib import Path
from typing import NamedTuple


class Mutant(NamedTuple):
    line: int
    change: str  # names it without a line number, so that it outlasts edits elsewhere
    source: str


# For these files, whose arithmetic is mostly tuning, each safety rule is taken out by name.
NAMED_RULES = tomllib.loads(Path(__file__).with_name("rules.toml").read_text())


def mutants_of(path):
    source = path.read_text()
    if path.name in NAMED_RULES:
        for rule, (old, new) in NAMED_RULES[path.name].items():
            assert source.count(old) == 1, f"rules.toml is out of date: {rule}"
            line = source.count("\n", 0, source.index(old)) + 1
            yield Mutant(line, rule, source.replace(old, new))
        return
    edits = _python_edits(source) if path.suffix == ".py" else _cpp_edits(source)
    for start, end, new in sorted(set(edits)):
        before = source[source.rfind("\n", 0, start) + 1 : start]
        after = source[end:].partition("\n")[0]
        marked = f"{before}«{source[start:end]} → {new}»{after}"
        change = " ".join(re.sub(r"  (#|//) .*", "", marked).split())
        yield Mutant(source.count("\n", 0, start) + 1, change, source[:start] + new + source[end:])


_PYTHON_SWAPS = {
    ast.Lt: (ast.LtE, ast.GtE),
    ast.LtE: (ast.Lt, ast.Gt),
    ast.Gt: (ast.GtE, ast.LtE),
    ast.GtE: (ast.Gt, ast.Lt),
    ast.Eq: (ast.NotEq,),
    ast.NotEq: (ast.Eq,),
    ast.Is: (ast.IsNot,),
    ast.IsNot: (ast.Is,),
    ast.In: (ast.NotIn,),
    ast.Add: (ast.Sub,),
    ast.Sub: (ast.Add,),
    ast.Mult: (ast.Div,),
    ast.Mod: (ast.Add,),
    ast.LShift: (ast.RShift,),
    ast.BitOr: (ast.BitAnd,),
    ast.BitAnd: (ast.BitOr,),
}


def _python_edits(source):
    tree = ast.parse(source)
    lines = source.splitlines(keepends=True)

    def offset(line, column_bytes):
        return len("".join(lines[: line - 1]) + lines[line - 1].encode()[:column_bytes].decode())

    for parent in _running_nodes(tree):
        for node, new in _replacements(parent):
            start = offset(node.lineno, node.col_offset)
            yield start, offset(node.end_lineno, node.end_col_offset), new


def _running_nodes(node):
    yield node
    for name, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            is_hint = name in ("annotation", "returns") or isinstance(child, ast.Assert)
            if isinstance(child, ast.AST) and not is_hint:
                yield from _running_nodes(child)


def _with(node, **fields):
    changed = copy.copy(node)
    vars(changed).update(fields)
    return ast.unparse(changed)


def _replacements(node):
    match node:
        case ast.Compare(ops=[operator]):
            swaps = _PYTHON_SWAPS.get(type(operator), ())
            return [(node, _with(node, ops=[swap()])) for swap in swaps]
        case ast.BinOp() | ast.AugAssign():
            return [(node, _with(node, op=swap())) for swap in _PYTHON_SWAPS.get(type(node.op), ())]
        case ast.BoolOp():  # each condition is left out in turn
            return [(value, str(isinstance(node.op, ast.And))) for value in node.values]
        case ast.If() | ast.IfExp():
            return [(node.test, "True"), (node.test, "False")]
        case ast.Constant(value=bool() as value):
            return [(node, str(not value))]
        case ast.Constant(value=int() | float() as value):
            return [(node, str(value * 2 or 1))]
        case ast.Dict():  # each entry is lost in turn
            return [(key, "None") for key in node.keys]
        case ast.Expr(value=ast.Call()) | ast.Assign(targets=[ast.Attribute() | ast.Tuple()]):
            return [(node, "pass")]
    return []


# Whole-millisecond boundaries (`>` for `>=`) are left alone: no limit is drawn that finely.
_CPP_SWAPS = [
    (r"(?<= )>=?(?= )", "<"),
    (r"(?<= )<=?(?= )", ">"),
    (r"(?<= )<=(?= 0)", "<"),
    (r"(?<= )>(?= 0)", ">="),
    (r"==", "!="),
    (r"!=", "=="),
    (r"&&", "||"),
    (r"\|\|", "&&"),
    (r"(?<= )\+(?= )", "-"),
    (r"(?<= )-(?= )", "+"),
    (r"!(?=\w)", ""),
    (r"\btrue\b", "false"),
    (r"\bfalse\b", "true"),
    (r"\bmin\b", "max"),
    (r"(?<=if \().*?(?=\) (?:\{|[\w.]+[ (;]))", "false"),
    (r"(?<=^  )(?: *)(?!return|break|const |else)[\w.*]+(?:\(.*\)|\+\+| \|?= .*);", ";"),
    (r"(?<=_MS = )\d+|(?<=_PERCENT = )\d+|(?<=_CM = )\d+", r"\g<0> / 2"),
    (r"(?<=_MS = )\d+|(?<=_PERCENT = )\d+|(?<=_CM = )\d+", r"\g<0> * 5 / 4 + 1"),
    (r"WDTO_\w+", "WDTO_500MS"),
]


def _cpp_edits(source):
    code = re.sub(r"//.*|^#.*|^static_assert.*", lambda m: " " * len(m[0]), source, flags=re.M)
    for pattern, new in _CPP_SWAPS:
        for match in re.finditer(pattern, code, flags=re.M):
            indent = len(match[0]) - len(match[0].lstrip())
            yield match.start() + indent, match.end(), match.expand(new)
