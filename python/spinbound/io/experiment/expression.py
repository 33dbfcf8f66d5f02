"""Arithmetic on a model's parameters, written as text. Nothing in it is run as Python."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from spinbound._checks import Floats, Ints, listing
from spinbound.models.model import Model

Parameters = Mapping[str, Floats]
_Node = Callable[[Parameters], Any]  # built from partials of module functions, so that it pickles

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "atan": np.arctan,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "mean": np.mean,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "sum": np.sum,
    "tan": np.tan,
}
_LONGEST = 1000  # characters, which also bounds the depth of the tree


class Expression:
    """A function of a model's parameters, for `Bound.derive` or as a target of `design`.

    The text holds selectors, numbers, ``pi``, ``+ - * / **``, and a few functions of one argument:
    ``(amplitude['Glu'] + amplitude['Gln']) / amplitude['Cr']``, or ``1 / decay[:,0]``.
    """

    def __init__(self, text: str, model: Model, unit: str = "", name: str = "") -> None:
        self.__name__ = name  # as a function has, for tables of targets
        self.text, self.unit = " ".join(text.split()), unit
        if len(self.text) > _LONGEST:
            raise ValueError(f'"{self.text:.40}..." is longer than {_LONGEST} characters')
        try:
            self._root = _compile(ast.parse(self.text, mode="eval").body, model)
            with np.errstate(all="ignore"):
                value = self(model.parameters)
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError(f'cannot read "{self.text:.80}" as a formula') from None
        except (OverflowError, ValueError) as error:
            raise ValueError(f'in "{self.text:.80}": {str(error).strip()}') from None
        if not np.isfinite(value).all():
            raise ValueError(f'"{self.text:.80}" is not finite at the values of the model')

    def __call__(self, parameters: Parameters) -> Floats:
        return np.asarray(self._root(parameters))

    def __repr__(self) -> str:
        return f"<Expression: {self.text}>"


def _compile(node: ast.expr, model: Model) -> _Node:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return partial(_constant, float(number))
        case ast.Name(id="pi"):
            return partial(_constant, np.pi)
        case ast.Name() | ast.Attribute() | ast.Subscript():
            indices = model._layout.select(ast.unparse(node))
            group = model._layout.group_of(int(indices.flat[0]))
            return partial(_select, group.name, indices - group.start)
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            operands = [_compile(left, model), _compile(right, model)]
            return partial(_apply, _OPERATORS[type(operator)], operands)
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return partial(_apply, _OPERATORS[type(sign)], [_compile(operand, model)])
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            return partial(_apply, _FUNCTIONS[name], [_compile(argument, model)])
    raise ValueError(
        f"{ast.unparse(node):.60} is not allowed; use selectors, numbers, pi, + - * / **, and "
        f"{listing(_FUNCTIONS)} of one argument"
    )


def _constant(value: float, parameters: Parameters) -> float:
    return value


def _select(name: str, indices: Ints, parameters: Parameters) -> Any:
    return np.ravel(parameters[name])[indices]


def _apply(function: Callable[..., Any], operands: list[_Node], parameters: Parameters) -> Any:
    return function(*(operand(parameters) for operand in operands))
