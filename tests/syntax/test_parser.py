from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from lark.common import ParserConf
from lark.parsers.lalr_analysis import LALR_Analyzer

from simdsl.syntax import parser, tree
from simdsl.syntax.errors import ModelError
from simdsl.syntax.reading import read_source, source_of
from simdsl.syntax.tree import Argument, Assign, Binary, Binding, Call, Method, Name, Number, Range, Target, Tolerance
from simdsl.syntax.walking import children, walk
from simdsl.syntax.words import RESERVED

WHOLE_LANGUAGE = read_source(Path(__file__).with_name("whole_language.sim"))
a, b, c, i, n = map(Name, "abcin")
ONE = Number(1)
EACH_I = Binding(i, Range(ONE, n))


def expression(text):
    return parser.parse_expression(source_of("m.sim", text))


def statements(text):
    return parser.parse(source_of("m.sim", text)).statements


def test_the_grammar_has_no_conflicts():
    lark = parser._lark()
    assert not any(rule.options.priority for rule in lark.rules)
    LALR_Analyzer(ParserConf(lark.rules, {}, lark.options.start), strict=True).compute_lalr()


def test_the_reserved_words_are_the_keywords_of_the_grammar():
    assert {t.pattern.value for t in parser._lark().terminals if t.pattern.value.isalpha()} == RESERVED


@pytest.mark.parametrize(
    ("text", "bracketed"),
    [
        ("a + b * c", "a + (b * c)"),
        ("a - b - c", "(a - b) - c"),
        ("a / b * c @ d", "((a / b) * c) @ d"),
        ("-a^2", "-(a^2)"),
        ("-a * b", "(-a) * b"),
        ("a^b^c", "a^(b^c)"),
        ("a ** -b * c", "(a^(-b)) * c"),
        ("a^b[c]'", "a^((b[c])')"),
        ("1..n - 1", "1..(n - 1)"),
        ("a<-1", "a < (-1)"),
        ("not a < b", "not (a < b)"),
        ("not a and b or c and d", "((not a) and b) or (c and d)"),
        ("if a then b else c + 1", "if a then b else (c + 1)"),
        ("if a then 1 else if b then 2 else 3", "if a then 1 else (if b then 2 else 3)"),
        ("E(a or b | c or d)", "E((a or b) | (c or d))"),
        ("max(a - t over 0..n + 1)", "max((a - t) over 0..(n + 1))"),
        ("[if a then b else c for i in n if a]", "[(if a then b else c) for i in (n) if (a)]"),
        ("f(a, b,) + [1, 2,]", "f(a, b) + [1, 2]"),
    ],
)
def test_precedence(text, bracketed):
    assert expression(text) == expression(bracketed)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5e-3", Number(0.0015)),
        ("[.5, 2., 0]", tree.ListOf((Number(0.5), Number(2), Number(0)))),
        ("[]", tree.ListOf(())),
        ("false", tree.Truth(False)),
        ('"C:\\new #1.csv"', tree.Text("C:\\new #1.csv")),
        ("input + lambda", Binary("+", Name("input"), Name("lambda"))),
        ("गति", Name("गति")),
        ("a ** b", Binary("^", a, b)),
        ("not a", tree.Unary("not", a)),
        ("a < b <= c", tree.Comparison((a, b, c), ("<", "<="))),
        ("(a < b) == c", tree.Comparison((tree.Comparison((a, b), ("<",)), c), ("==",))),
        ("if a then b else c", tree.Conditional(a, b, c)),
        ("a[1..n, i]", tree.Subscript(a, (Range(ONE, n), i))),
        ("E[a | c]", tree.Subscript(Name("E"), (tree.Given(a, c),))),
        ("a[i]'", tree.Primed(tree.Subscript(a, (i,)))),
        ("(a + b)(1)", Call(Binary("+", a, b), (Argument(ONE),))),
        ("a(b, law=c)", Call(a, (Argument(b), Argument(c, Name("law"))))),
        ("a(b over 1..n)", Call(a, (Argument(tree.Over(b, Range(ONE, n))),))),
        ("a(b for i in 1..n)", Call(a, (Argument(tree.Comprehension(b, (EACH_I,))),))),
        ("a([b for i in 1..n], c)", Call(a, (Argument(tree.Comprehension(b, (EACH_I,))), Argument(c)))),
        ("[a for i in 1..n for a in b if c]", tree.Comprehension(a, (EACH_I, Binding(a, b)), c)),
    ],
)
def test_expression(text, expected):
    assert expression(text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a[i in 1..n] ~ b", tree.Sample(Target(a, (EACH_I,)), b)),
        ("param a", tree.Param(a, None)),
        ("param a = 1", tree.Param(a, ONE)),
        ("def a(b, c)", tree.Def(a, (b, c), None)),
        ("def a() = 1", tree.Def(a, (), ONE)),
        ("law a(b) { assert c; return b }", tree.Law(a, (b,), (tree.Assert(c), tree.Return(b)))),
        ('import "a.sim"', tree.Import(tree.Text("a.sim"))),
        ("chain { a[i in 1..n, c]' = 1 }", tree.Chain((Assign(Target(a, (EACH_I, c), True), ONE),))),
        (
            "chain { state a = 1, b ~ c }",
            tree.Chain((tree.State((Assign(Target(a), ONE), tree.Sample(Target(b), c))),)),
        ),
        ("process { da[1] = b }", tree.Process((Assign(Target(Name("da"), (ONE,)), b),))),
        ("process { reflect a }", tree.Process((tree.Reflect(a),))),
        ("observe a", tree.Observe(a, None)),
        ("observe a ~ b for i in 1..n if c", tree.Observe(a, b, (EACH_I,), c)),
        ("factor a", tree.Factor(a)),
        ("estimate a = b", tree.Estimate(Target(a), b)),
        ("estimate a = b within 1 using c", tree.Estimate(Target(a), b, Tolerance(1, False), (Method(c),))),
    ],
)
def test_statement(text, expected):
    assert statements(text) == (expected,)


@pytest.mark.parametrize(
    ("header", "name", "guard", "trigger", "timing"),
    [
        ("a when c", "a", c, None, None),
        ("a after b", "a", None, "after", b),
        ("a when c at time b", "a", c, "time", b),
        ("a at rate (b)", "a", None, "rate", b),
        ("at when at at rate rate", "at", Name("at"), "rate", Name("rate")),
        ("time at time at", "time", None, "time", Name("at")),
    ],
)
def test_event(header, name, guard, trigger, timing):
    (process,) = statements(f"process {{ on {header} {{ }} }}")
    assert process.body == (tree.Event(Target(Name(name)), guard, trigger, timing, ()),)


@pytest.mark.parametrize(
    "text",
    [
        "a = b +\n  c",
        "a =\n  b *  # why\n\n  # more\n c",
        "a ~\n b",
        "a = (b\n + c\n)",
        "a = [\n1,\n2\n]",
        "a = if b and\n c then\n 1 else\n 2",
        "chain { state a = 1,\n b = 2 }",
        "estimate a = b\n  within 1%\n\n\tusing c,\n n",
    ],
)
def test_a_line_goes_on(text):
    assert statements(text) == statements(" ".join(line.partition("#")[0] for line in text.split("\n")))


def test_blank_lines_and_separators_mean_nothing():
    assert statements("") == statements("\n # only this\n") == ()
    assert statements("\n\nchain {\n\n a = 1;\n b = 2\n\n}") == statements("chain { a = 1; b = 2 }\n")


def test_a_model_may_give_the_lookalikes_a_meaning():
    assert len(statements("def range(n) = [1, n]\ndef P(a) = a\na = sum(P(a=i) for i in range(3))")) == 3


def test_every_kind_of_node_is_built_with_a_span_inside_that_of_its_parent():
    nodes = list(walk(parser.parse(WHOLE_LANGUAGE)))
    kinds = {kind for kind in vars(tree).values() if isinstance(kind, type) and issubclass(kind, tree.Syntax)}
    assert {type(node) for node in nodes} == kinds - {tree.Syntax, tree.Expression, tree.Statement}
    for node in nodes:
        assert node.span.source is WHOLE_LANGUAGE
        assert all(node.span.start <= part.span.start < part.span.end <= node.span.end for part in children(node))


def test_spans_hold_the_text_of_their_node():
    spans = [node.span.text for node in walk(expression(" (a + b) * f(k=-c) # why"))]
    assert spans == ["(a + b) * f(k=-c)", "a + b", "a", "b", "f(k=-c)", "f", "k=-c", "-c", "c", "k"]


@pytest.mark.parametrize(("text", "expected"), [("0.1%", (0.001, True)), (" 1e-3\n", (0.001, False))])
def test_tolerance(text, expected):
    assert parser.parse_tolerance(source_of("--within", text)) == Tolerance(*expected)


@pytest.mark.parametrize("text", ["", "0", "0%", "-1", "inf", "nan", "1e999", "5e-324%", "1%%", "1/2", "0,1", "(1"])
def test_wrong_tolerance(text):
    with pytest.raises(ModelError, match=r"^--within:1:1: (a tolerance|this number)"):
        parser.parse_tolerance(source_of("--within", text))


def test_methods():
    methods = parser.parse_methods(source_of("--using", "a(b, c=1), n"))
    assert methods == (Method(a, (Argument(b), Argument(ONE, c))), Method(n))


@pytest.mark.parametrize("parse", [parser.parse_expression, parser.parse_methods])
@pytest.mark.parametrize("text", ["", "a,", "a b", "a(", "a\nb", "a = 1", "}"])
def test_wrong_option(parse, text):
    with pytest.raises(ModelError, match=r"^--option:\d:\d: "):
        parse(source_of("--option", text))


def test_threads_do_not_disturb_each_other():
    def total(k):
        return [item.value for item in expression(str([k] * 300)).items]

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(total, range(24))) == [[k] * 300 for k in range(24)]
