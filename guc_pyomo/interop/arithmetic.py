"""Simple arithmetic as MATLAB writes it, such as 135/sqrt(3). It is parsed, and never run as code."""

import ast
import math
import operator
import re
from collections.abc import Callable
from typing import Any

_LONGEST = 200
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_CHARACTERS = re.compile(r"(?:[\d.eE+\-*/^() ]|sqrt|pi)+")
_OPERATOR_IN_SPACES = re.compile(r"[ \t]*+([*/^])[ \t]*+|[ \t]*+([+-])[ \t]++|(\()[ \t]++|[ \t]++(\))")


def without_inner_spaces(matrix: str) -> str:
    """In a matrix, `1 - 2` is one cell and `1 -2` is two. Afterwards, every space separates cells."""
    if not re.search(r"[*/^(]|[+-][ \t]", matrix):
        return matrix
    return _OPERATOR_IN_SPACES.sub(lambda match: match[match.lastindex or 0], re.sub(r"[ \t]+", " ", matrix))


def evaluate(text: str) -> float | None:
    """The value, or None if the text is anything but a number or such arithmetic."""
    try:
        return float(text)
    except ValueError:
        # MATLAB and Python would read a chain of powers in different orders.
        if len(text) > _LONGEST or not _CHARACTERS.fullmatch(text) or "**" in text or text.count("^") > 1:
            return None
    try:
        return _value(ast.parse(text.replace("^", "**").strip(), mode="eval").body)
    except (SyntaxError, ArithmeticError, ValueError, KeyError):
        return None


def _value(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return float(number)
        case ast.Name(id="pi"):
            return math.pi
        case ast.Call(func=ast.Name(id="sqrt"), args=[argument], keywords=[]):
            return math.sqrt(_value(argument))
        case ast.UnaryOp(op=sign, operand=operand):
            return float(_OPERATORS[type(sign)](_value(operand)))
        case ast.BinOp(left=left, op=operation, right=right):
            return float(_OPERATORS[type(operation)](_value(left), _value(right)))
    raise ValueError("not simple arithmetic")
