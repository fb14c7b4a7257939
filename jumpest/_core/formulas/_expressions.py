"""Record arithmetic on real numbers, differentiate the record, and play it back."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

# What a result's cotangent `bar` gives each argument, where the result is y.
_CHAIN_RULES: dict[Any, Any] = {
    np.add: lambda bar, y, a, b: (bar, bar),
    np.subtract: lambda bar, y, a, b: (bar, -bar),
    np.multiply: lambda bar, y, a, b: (bar * b, bar * a),
    np.negative: lambda bar, y, a: (-bar,),
    np.reciprocal: lambda bar, y, a: (-bar * (y * y),),
    np.sqrt: lambda bar, y, a: (bar * (0.5 / y),),
    np.exp: lambda bar, y, a: (bar * y,),
    np.log1p: lambda bar, y, a: (bar / (1 + a),),
    np.sin: lambda bar, y, a: (bar * np.cos(a),),
    np.cos: lambda bar, y, a: (-bar * np.sin(a),),
    np.arctan2: lambda bar, y, a, b: ((scaled := bar / (a * a + b * b)) * b, -scaled * a),
}


class Expression:
    """A NumPy `function` of `arguments`, which are expressions or constants. An input has none."""

    def __init__(self, function: Any = None, *arguments: Any) -> None:
        self.function = function
        self.arguments = arguments

    def __array_ufunc__(self, function: Any, _: str, *arguments: Any) -> "Expression":
        return Expression(function, *arguments)

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, _REAL):
            return NotImplemented
        return self if other == 0 else Expression(np.add, self, other)

    def __sub__(self, other: Any) -> Any:
        if not isinstance(other, _REAL):
            return NotImplemented
        return self if other == 0 else Expression(np.subtract, self, other)

    def __rsub__(self, other: Any) -> "Expression":
        return -self if other == 0 else Expression(np.subtract, other, self)

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, _REAL):
            return NotImplemented
        return 0.0 if other == 0 else self if other == 1 else Expression(np.multiply, self, other)

    def __neg__(self) -> "Expression":
        return Expression(np.negative, self)

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Any:
        return Expression(np.reciprocal, self) * other

    def __pow__(self, power: int) -> Any:
        half = self ** (power // 2) if power > 1 else 1.0
        return half * half * (self if power % 2 else 1.0)

    __radd__ = __add__
    __rmul__ = __mul__


_REAL = Expression, int, float


def _in_order(results: Iterable[Any]) -> list[Expression]:
    """Every expression that `results` rest on, each after its arguments."""
    done: dict[Expression, None] = {}
    waiting = [result for result in results if isinstance(result, Expression)][::-1]
    while waiting:
        open_ = [a for a in waiting[-1].arguments if isinstance(a, Expression) and a not in done]
        if open_:
            waiting += open_
        else:
            done[waiting.pop()] = None
    return list(done)


def cotangents(results: Sequence[Any], bars: Sequence[Any], inputs: Sequence[Any]) -> list[Any]:
    """The derivative of the sum of `bars` times `results` by each of `inputs`."""
    found: dict[Any, Any] = {}

    def gain(targets: Sequence[Any], shares: Sequence[Any]) -> None:
        for target, share in zip(targets, shares, strict=True):
            if isinstance(target, Expression):
                found[target] = found.get(target, 0.0) + share

    gain(results, bars)
    for node in reversed(_in_order(results)):
        if node.function:
            gain(node.arguments, _CHAIN_RULES[node.function](found[node], node, *node.arguments))
    return [found.get(node, 0.0) for node in inputs]


def evaluate(results: Sequence[Any], read: Any) -> list[Any]:
    """The values of `results`, where `read` gives an input's: an array, or a vector register."""
    known: dict[Any, Any] = {}
    for node in _in_order(results):
        arguments = (known.get(argument, argument) for argument in node.arguments)
        known[node] = node.function(*arguments) if node.function else read(node)
    return [known.get(result, result) for result in results]
