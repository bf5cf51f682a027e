import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsketch._errors import UsageError
from streamsketch._query import limits
from streamsketch._query.language.parser import parse
from streamsketch._query.language.syntax import ExpressionError, quoted

AWKWARD = "".join(map(chr, range(128))) + "é\u2028😀"


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("a | b & c - d", "a | (b & (c - d))"),
        ("a - b & c | d", "((a - b) & c) | d"),
        ("a{x='1', y=\"2\",}", 'a { y == "2" , x = 1 }'),
        ("a{}", "a"),
        ("(a | b[2023])[2024] offset 1d", "a[2024] offset 1d | b[2023] OFFSET 1d"),
        ("COUNT (count)", "count(count)"),
        ('a{user.plan-id="x"}', 'a{"user.plan-id"="x"}'),
        (r'a{x=~"\d+\."}', r'a{x=~"\\d+\\."}'),
        (r'a{x="\ud83d\ude00"}', 'a{x="😀"}'),
    ],
)
def test_spellings_of_one_expression_parse_alike(text, same):
    assert parse(text) == parse(same)


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("", 1, "got the end, wants the name of a metric"),
        ("a &", 4, "got the end"),
        ("a + b", 3, "got '+', wants |, &, - or the end"),
        ("a and b", 3, "got 'and'"),
        ("(a | b", 7, "closing )"),
        ("a{page=/cart}", 8, "a value in quotes"),
        ('a{page="/cart}', 8, "never closed"),
        ('a{page>"1"}', 7, "=, !=, =~ or !~"),
        ('a{Branch Name="x"}', 3, "goes in quotes"),
        ("a[2024", 7, "closing ]"),
        ("a offset 7", 10, "a whole number and a unit"),
        ("quantle(a, 0.5)", 1, "did you mean quantile?"),
        ("quantile(a, 99)", 13, "a rank from 0 to 1"),
        ("quantile(a)", 11, "a comma and a number"),
        ("rank(a, 1e999)", 9, "finite"),
        ("count(a | b)", 7, "takes one metric"),
        ("count(a) - count(b)", 10, "the end after a function"),
        ("a & count(b)", 5, "the whole query"),
        (r'a{x="\ud800"}', 5, "not valid Unicode"),
        ("(" * 33 + "a" + ")" * 33, 33, "limit of 32"),
        ("|".join(["a"] * 513), 1025, "limit of 512"),
    ],
)
def test_a_syntax_error_points_at_its_column(text, column, words):
    with pytest.raises(ExpressionError) as refusal:
        parse(text)
    first, excerpt, mark = str(refusal.value).split("\n")
    assert refusal.value.column == column
    assert words in first
    assert excerpt[mark.index("^") :][:1] == text[column - 1 : column]


def test_an_overlong_expression_is_refused_unread():
    with pytest.raises(UsageError, match="the limit is 16,384"):
        parse("(" * (limits.EXPRESSION_CHARACTERS + 1))


@settings(max_examples=300, derandomize=True, database=None, deadline=None)
@given(st.lists(st.sampled_from([*"ab(){}[]|&-,=~!'\"\\ 1.", "offset", "7d", "rank", "ratio", "é", "\0"])).map("".join))
def test_any_text_parses_or_is_a_usage_error(text):
    try:
        assert parse(text) == parse(f" {text} ")
    except ExpressionError as error:
        assert 1 <= error.column <= len(text) + 1


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(st.text(AWKWARD, min_size=1), st.text(AWKWARD))
def test_any_field_and_value_can_be_written_as_json_strings(field, value):
    selector = parse(f"a{{{quoted(field)}={quoted(value)}}}")
    assert (selector.matchers[0].field, selector.matchers[0].value) == (field, value)
    assert parse(str(selector)) == selector
