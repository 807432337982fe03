"""A slow, plain interpreter of the language. It shares only the parser with the product.

It is given the values of the draws at the top level, so a chain takes its noise from an array that is drawn earlier.
"""

import math
import operator
from collections import ChainMap
from functools import cache
from itertools import accumulate

import numpy as np

from simdsl.syntax import tree
from simdsl.syntax.parser import parse
from simdsl.syntax.reading import source_of


class Array(list):
    def __init__(self, items=(), origin=1):
        super().__init__(items)
        self.origin = origin

    def position(self, index):
        if index != int(index) or not 0 <= index - self.origin < len(self):
            raise IndexError(index)
        return int(index - self.origin)


class Path:
    def __init__(self, at):
        self.at = cache(at)


def lifted(function, *values):
    """`function` of paths is a path."""
    if any(isinstance(value, Path) for value in values):
        return Path(lambda t: function(*[now(value, t) for value in values]))
    return function(*values)


def now(value, t):
    return value.at(t) if isinstance(value, Path) else value


def by_element(function, *values):
    arrays = [value for value in values if isinstance(value, Array)]
    if not arrays:
        return float(function(*values))
    rows = zip(*[x if isinstance(x, Array) else [x] * len(arrays[0]) for x in values], strict=True)
    origins = {array.origin for array in arrays}
    return Array([by_element(function, *row) for row in rows], origins.pop() if len(origins) == 1 else 1)


def flattened(value):
    return [x for item in value for x in flattened(item)] if isinstance(value, list) else [value]


def nested(numbers):
    return Array(map(nested, numbers)) if np.ndim(numbers) else float(numbers)


def reduction(fold, pick=None):
    return lambda *values: by_element(pick, *values) if len(values) > 1 else float(fold(flattened(values[0])))


OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "and": lambda a, b: a and b,
    "or": lambda a, b: a or b,
}
OF_NUMBERS = {
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "floor", "ceil", "sin", "cos")},
    "abs": abs,
    "sign": np.sign,
    "mod": operator.mod,
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "clip": lambda x, low, high: min(max(x, low), high),
}
BUILT_INS = {
    **{name: lambda *values, f=f: by_element(f, *values) for name, f in OF_NUMBERS.items()},
    "sum": reduction(sum),
    "prod": reduction(math.prod),
    "mean": reduction(lambda xs: sum(xs) / len(xs)),
    "max": reduction(lambda xs: max(xs, default=-math.inf), max),
    "min": reduction(lambda xs: min(xs, default=math.inf), min),
    "all": reduction(all),
    "any": reduction(any),
    "len": lambda x: float(len(x)),
    "sort": lambda x: Array(sorted(x)),
    "cumsum": lambda x: Array(accumulate(x), x.origin),
    "dot": lambda x, y: float(np.dot(x, y)),
    "append": lambda x, y: Array([*x, *flattened(y)], x.origin),
    "interp": lambda x, xs, ys: by_element(lambda x: np.interp(x, xs, ys), x),
    "inf": math.inf,
    "pi": math.pi,
    "t": Path(float),
}


def run(module, draws, last_step):
    """The value of every name, given those of the draws. `first` and `over` look no further than `last_step`."""
    names = ChainMap({"last step": last_step}, BUILT_INS)
    for statement in module.statements:
        execute(statement, names, draws)
    return names


def parsed(text):
    return parse(source_of("<reference>", text))


def execute(statement, names, draws=None):
    match statement:
        case tree.Param(name, default):
            names[name.text] = value(default, names)
        case tree.Sample(target):
            names[target.name.text] = _with_origins(draws[target.name.text], target.indices, names)
        case tree.Assign(target, body):
            names[target.name.text] = _declared(target.indices, body, names)
        case tree.Def(name, parameters, body):
            keys = [parameter.text for parameter in parameters]
            names[name.text] = lambda *args: value(body, names.new_child(dict(zip(keys, args, strict=True))))
        case tree.Chain(body):
            _chain(body, names)


def _with_origins(numbers, bindings, names):
    if not bindings:
        return nested(numbers)
    indices, name = value(bindings[0].domain, names), bindings[0].name.text
    rows = [
        _with_origins(row, bindings[1:], names.new_child({name: i})) for row, i in zip(numbers, indices, strict=False)
    ]
    return Array(rows, value(bindings[0].domain.low, names))


def _declared(bindings, body, names):
    if not bindings:
        return value(body, names)
    name, domain = bindings[0].name.text, bindings[0].domain
    rows = [_declared(bindings[1:], body, names.new_child({name: i})) for i in value(domain, names)]
    return lifted(lambda *rows: Array(rows, value(domain.low, names)), *rows)


def _chain(body, names):
    starts = names.new_child()
    for declaration in [each for line in body if isinstance(line, tree.State) for each in line.declarations]:
        execute(declaration, starts)
    history = [{name: now(start, 0) for name, start in starts.maps[0].items()}]

    def states_at(time):
        while len(history) <= time:
            history.append(_stepped(body, names, history[-1], len(history) - 1))
        return history[int(time)]

    names.update({name: Path(lambda time, name=name: states_at(time)[name]) for name in history[0]})


def _stepped(body, names, states, step):
    after = dict(states)
    inner = names.new_child({**states, "t": float(step), "'": after})
    for statement in body:
        if isinstance(statement, tree.Assign) and statement.target.primed:
            name = statement.target.name.text
            after[name] = _updated(after[name], statement.target.indices, statement.value, inner)
        elif isinstance(statement, tree.Assign):
            execute(statement, inner)
            inner[statement.target.name.text] = now(inner[statement.target.name.text], step)
    return after


def _updated(old, indices, body, names):
    if not indices:
        new = now(value(body, names), names["t"])
        if isinstance(old, Array):
            return Array(new, old.origin) if isinstance(new, Array) else by_element(lambda _: new, old)
        return new
    index, result = indices[0], Array(old, old.origin)
    is_loop = isinstance(index, tree.Binding)
    for i in value(index.domain, names) if is_loop else [now(value(index, names), names["t"])]:
        inner = names.new_child({index.name.text: i}) if is_loop else names
        result[old.position(i)] = _updated(old[old.position(i)], indices[1:], body, inner)
    return result


def value(expression, names):
    def of(*parts):
        return [value(part, names) for part in parts]

    match expression:
        case tree.Number(number) | tree.Truth(number):
            return float(number)
        case tree.Name(text):
            return names[text]
        case tree.Primed(state):
            primed = state.base if isinstance(state, tree.Subscript) else state
            whole = names["'"][primed.text]
            return whole if primed is state else _indexed(whole, state.indices, names)
        case tree.Unary(sign, operand):
            return _applied({"-": operator.neg, "+": operator.pos, "not": operator.not_}[sign], *of(operand))
        case tree.Binary("@", left, right):
            return lifted(lambda a, b: nested(np.array(a) @ np.array(b)), *of(left, right))
        case tree.Binary("and" | "or" as word, left, right):
            return _when_known(left, names, lambda a, names: _joined(word, a, right, names))
        case tree.Binary(symbol, left, right):
            return _applied(OPERATORS[symbol], *of(left, right))
        case tree.Comparison(operands, symbols):
            tests = [OPERATORS[symbol] for symbol in symbols]
            return _applied(lambda *x: all(map(operator.call, tests, x, x[1:])), *of(*operands))
        case tree.Conditional(condition, then, otherwise):
            return _when_known(condition, names, lambda truth, names: _chosen(truth, then, otherwise, names))
        case tree.ListOf(items):
            return lifted(lambda *items: Array(items), *of(*items))
        case tree.Range(low, high):
            return lifted(lambda a, b: Array(map(float, range(int(a), int(b) + 1))), *of(low, high))
        case tree.Comprehension(element, bindings, condition):
            return _generated(element, bindings, condition, names)
        case tree.Subscript(base, indices):
            return _indexed(value(base, names), indices, names)
    return _call(expression.callee, [argument.value for argument in expression.arguments], names)


def _applied(function, *values):
    return lifted(lambda *values: by_element(function, *values), *values)


def _when_known(expression, names, go_on):
    """`go_on` with the value, which for a path waits until it is read."""
    known = value(expression, names)
    if isinstance(known, Path):
        return Path(lambda t: now(go_on(known.at(t), names), t))
    return go_on(known, names)


def _joined(word, left, right, names):
    if not isinstance(left, Array) and bool(left) == (word == "or"):
        return left
    return _applied(OPERATORS[word], left, value(right, names))


def _chosen(truth, then, otherwise, names):
    if isinstance(truth, Array):
        return _applied(lambda c, a, b: a if c else b, truth, value(then, names), value(otherwise, names))
    return value(then if truth else otherwise, names)


def _generated(element, bindings, condition, names):
    if not bindings and condition is None:
        return lifted(lambda x: Array([x]), value(element, names))
    if not bindings:
        return _when_known(condition, names, lambda c, names: _generated(element, (), None, names) if c else Array())

    def each(items, names):
        scopes = [names.new_child({bindings[0].name.text: item}) for item in items]
        parts = [_generated(element, bindings[1:], condition, scope) for scope in scopes]
        return lifted(lambda *parts: Array(x for part in parts for x in part), *parts)

    return _when_known(bindings[0].domain, names, each)


def _indexed(array, indices, names):
    def pick(array, index=None, *rest):
        if index is None:
            return array
        if isinstance(index, Array):
            return Array(pick(array, i, *rest) for i in index)
        return pick(array[array.position(index)], *rest)

    return lifted(pick, array, *[value(index, names) for index in indices])


def _call(callee, arguments, names):
    name = getattr(callee, "text", "")
    if name in ("first", "ever"):
        path = value(arguments[0], names)
        time = next((float(t) for t in range(names["last step"] + 1) if now(path, t)), math.inf)
        return time if name == "first" else float(time < math.inf)
    if isinstance(arguments[0], tree.Over):
        path, low, high = (value(x, names) for x in (arguments[0].path, *_ends(arguments[0].window)))
        return lifted(lambda a, b: _over(BUILT_INS[name], path, int(a), int(min(b, names["last step"]))), low, high)
    function, values = value(callee, names), [value(argument, names) for argument in arguments]
    if isinstance(function, Path):
        return lifted(function.at, *values)
    return lifted(function, *values) if function in BUILT_INS.values() else function(*values)


def _ends(window):
    return window.low, window.high


def _over(fold, path, low, high):
    values = [now(path, t) for t in range(low, high + 1)]
    return by_element(lambda *xs: fold(Array(xs)), *values) if values else fold(Array())
