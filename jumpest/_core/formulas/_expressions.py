"""Record arithmetic on real numbers, differentiate the record, and play it back."""

import itertools
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from jumpest._core._typing import Floats

# A value in a formula: a constant, an expression, an array, a register or a number made of those.
Operand = Any


def _sum(operand: Operand) -> Operand:
    return operand.sum()


# What the `adjoint` of a result y adds to that of each argument.
_CHAIN_RULES: dict[Callable[..., Operand], Callable[..., tuple[Operand, ...]]] = {
    _sum: lambda adjoint, y, a: (adjoint * QuadratureNodes(np.ones_like(a.nodes.values)),),
    np.add: lambda adjoint, y, a, b: (adjoint, adjoint),
    np.subtract: lambda adjoint, y, a, b: (adjoint, -adjoint),
    np.multiply: lambda adjoint, y, a, b: (adjoint * b, adjoint * a),
    np.negative: lambda adjoint, y, a: (-adjoint,),
    np.reciprocal: lambda adjoint, y, a: (-adjoint * (y * y),),
    np.sqrt: lambda adjoint, y, a: (adjoint * (0.5 / y),),
    np.exp: lambda adjoint, y, a: (adjoint * y,),
    np.log1p: lambda adjoint, y, a: (adjoint / (1 + a),),
    np.sin: lambda adjoint, y, a: (adjoint * np.cos(a),),
    np.cos: lambda adjoint, y, a: (-adjoint * np.sin(a),),
    np.arctan2: lambda adjoint, y, a, b: ((scaled := adjoint / (a * a + b * b)) * b, -scaled * a),
}

# On single numbers, Python's operators are ten times as quick as NumPy's functions.
_OPERATORS: dict[Callable[..., Operand], Callable[..., Operand]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.negative: operator.neg,
}
_SERIAL_NUMBERS = itertools.count()


class Expression:
    """A NumPy `function` of `arguments`, which are expressions or constants. An input has none.

    One that rests on `QuadratureNodes` has a value at each of those `nodes`, until it is summed.
    """

    def __init__(self, function: Callable[..., Operand] | None = None, *arguments: Operand) -> None:
        self.function = function
        self.arguments = arguments
        self.serial_number = next(_SERIAL_NUMBERS)
        nodes = (a.nodes for a in arguments if isinstance(a, Expression) and a.nodes is not None)
        self.nodes: QuadratureNodes | None = None if function is _sum else next(nodes, None)

    def sum(self) -> "Expression":
        """The sum over the `nodes`."""
        return Expression(_sum, self)

    def __array_ufunc__(self, function: np.ufunc, _: str, *arguments: Operand) -> "Expression":
        return Expression(function, *arguments)

    def __add__(self, other: Operand) -> Operand:
        if not isinstance(other, _REAL):
            return NotImplemented
        return self if other == 0 else Expression(np.add, self, other)

    def __sub__(self, other: Operand) -> Operand:
        if not isinstance(other, _REAL):
            return NotImplemented
        return self if other == 0 else Expression(np.subtract, self, other)

    def __rsub__(self, other: Operand) -> "Expression":
        return -self if other == 0 else Expression(np.subtract, other, self)

    def __mul__(self, other: Operand) -> Operand:
        if not isinstance(other, _REAL):
            return NotImplemented
        if other == 0:
            return 0.0
        return self if other == 1 else Expression(np.multiply, self, other)

    def __neg__(self) -> "Expression":
        return Expression(np.negative, self)

    def __truediv__(self, other: Operand) -> Operand:
        return self * (1 / other)

    def __rtruediv__(self, other: Operand) -> Operand:
        return Expression(np.reciprocal, self) * other

    def __pow__(self, power: int) -> Operand:
        half = self ** (power // 2) if power > 1 else 1.0
        return half * half * (self if power % 2 else 1.0)

    __radd__ = __add__
    __rmul__ = __mul__


class QuadratureNodes(Expression):
    """Constant `values` that are worked on together, in a formula whose width is 1."""

    def __init__(self, values: Floats) -> None:
        super().__init__()
        self.values = values
        self.nodes = self


_REAL = Expression, int, float


def _topological_order(results: Iterable[Operand]) -> list[Expression]:
    """Every expression that `results` rest on, each after its arguments."""
    done: dict[Expression, None] = {}
    stack = [result for result in results if isinstance(result, Expression)][::-1]
    while stack:
        pending = [a for a in stack[-1].arguments if isinstance(a, Expression) and a not in done]
        if pending:
            stack += pending
        else:
            done[stack.pop()] = None
    return list(done)


def adjoints(
    results: Sequence[Operand], result_adjoints: Sequence[Operand], inputs: Sequence[Operand]
) -> list[Operand]:
    """The derivative of the sum of `result_adjoints` times `results` by each of `inputs`."""
    totals: dict[Operand, Operand] = {}

    def accumulate(targets: Sequence[Operand], shares: Sequence[Operand]) -> None:
        for target, share in zip(targets, shares, strict=True):
            if isinstance(target, Expression):
                if target.nodes is None and getattr(share, "nodes", None):
                    # One number that is used at every node collects from them all.
                    share = share.sum()
                totals[target] = totals.get(target, 0.0) + share

    accumulate(results, result_adjoints)
    for node in reversed(_topological_order(results)):
        if node.function:
            accumulate(
                node.arguments, _CHAIN_RULES[node.function](totals[node], node, *node.arguments)
            )
    return [totals.get(node, 0.0) for node in inputs]


def _in_recorded_order(results: Iterable[Operand]) -> list[Expression]:
    """Every expression with arguments that `results` rest on, in the order of the source."""
    computed = (node for node in _topological_order(results) if node.function)
    return sorted(computed, key=lambda node: node.serial_number)


def evaluate(
    results: Sequence[Operand], read: Callable[[Expression], Operand]
) -> Iterator[tuple[int, Operand]]:
    """The position and the value of each of `results`, as soon as it is known.

    `read` gives an expression with no arguments, as an array or a register, at each of its uses.
    Few values are then live at once, so the compiler spills few registers.
    """
    known: dict[Expression, Operand] = {}

    def value(operand: Operand) -> Operand:
        if not isinstance(operand, Expression):
            return operand
        return known[operand] if operand.function else read(operand)

    positions = defaultdict(list)
    for position, result in enumerate(results):
        if isinstance(result, Expression) and result.function:
            positions[result].append(position)
        else:
            yield position, value(result)
    for node in _in_recorded_order(results):
        assert node.function
        known[node] = node.function(*map(value, node.arguments))
        for position in positions[node]:
            yield position, known[node]


class StraightLineProgram:
    """The `results` as a function of the `inputs`, for a record too short to be worth compiling."""

    def __init__(self, inputs: Sequence[Expression], results: Sequence[Operand]) -> None:
        nodes = _in_recorded_order(results)
        operands = [*(argument for node in nodes for argument in node.arguments), *results]
        self._constants = list({x: None for x in operands if not isinstance(x, Expression)})
        slots = {x: slot for slot, x in enumerate([*inputs, *self._constants, *nodes])}
        self._steps = []
        for node in nodes:
            assert node.function
            first, *rest = (slots[argument] for argument in node.arguments)
            function = _OPERATORS.get(node.function, node.function)
            self._steps.append((function, first, rest[0] if rest else None))
        self._result_slots = [slots[result] for result in results]

    def __call__(self, inputs: Floats) -> Floats:
        known = inputs.tolist() + self._constants
        for function, first, second in self._steps:
            if second is None:
                known.append(function(known[first]))
            else:
                known.append(function(known[first], known[second]))
        return np.array([known[slot] for slot in self._result_slots])
