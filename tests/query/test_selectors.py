import pytest

from streamsketch._errors import UsageError
from tests.support.stores import ask, buyers, config, estimates, fill, latency, users

OTHER_METRICS = """
[metrics.numbered]
type = "theta"
field = "user"
id_type = "int64"

[metrics.reseeded]
type = "theta"
field = "user"
seed = 12345

[metrics.quick]
type = "theta"
field = "user"
hash = "xxh3"
"""
ODD = 'it\'s "odd";\0\n--%'


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    entries = [
        users("2024-03-01T10:00", range(10), "/shop/a", "DE"),
        users("2024-03-01T10:00", range(5, 25), "/shop/b", "DE"),
        users("2024-03-01T11:00", range(20, 60), "/shop/a", "FR"),
        users("2024-03-01T11:00", range(100, 103), "/", ""),
        users("2024-03-01T11:00", range(200, 201), ODD, "IT"),
        buyers("2024-03-01T10:00", [1, 2, 21, 21]),
        latency("2024-03-01T10:00", [10, 20]),
        latency("2024-03-01T11:00", [30, 40]),
        latency("2024-03-01T11:00", [62.1], "/slow"),
    ]
    return fill(tmp_path_factory.mktemp("selectors") / "shop.db", entries, config(rest=OTHER_METRICS))


def by_group(store, expr, **options):
    return [(*row["by"].values(), row["estimate"]) for row in ask(store, expr, **options)["rows"]]


def test_the_document_has_the_fields_of_the_interface(store):
    assert ask(store, 'buyers | (users{country="DE"} & users{country="FR"})') == {
        "expr": 'buyers | (users{country="DE"} & users{country="FR"})',
        "plan": "(A | B) & (A | C)",
        "warnings": [],
        "rows": [
            {"from": "2024-03-01T10:00:00Z", "to": "2024-03-01T12:00:00Z", "by": {}}
            | {"estimate": 7, "lower": 7, "upper": 7, "exact": True, "complete": True, "retained": 7, "theta": 1}
            | {"gap": False}
        ],
    }


@pytest.mark.parametrize(
    ("matchers", "count"),
    [
        ("", 64),
        ('country="DE"', 25),
        ('country!="DE"', 44),
        ('country=""', 3),
        ('page=~"/shop/.*"', 60),
        ('page=~"/shop"', 0),
        ('page=~"/|/shop/b"', 23),
        ('page!~"/shop/.*"', 4),
        ('page="/shop/a", country="FR"', 40),
        ('page=~"/shop/.*", page!="/shop/a", country=~"(?i)de"', 20),
        ('country="DE", country="FR"', 0),
        (r'page="it\'s \"odd\";\u0000\n--%"', 1),
        ('page=~"it.*%"', 1),
    ],
)
def test_matching_keys_are_unioned(store, matchers, count):
    assert estimates(store, f"users{{{matchers}}}") == [count]


def test_a_value_that_matches_nothing_is_the_empty_set_with_a_warning(store):
    document = ask(store, 'buyers & users{country="de"}')
    assert (document["rows"][0]["upper"], document["rows"][0]["exact"]) == (0, True)
    assert document["warnings"] == ['no key matches users{country="de"}, so it is the empty set; did you mean "DE"?']


def test_a_window_with_no_events_is_the_empty_set(store):
    assert estimates(store, "users & buyers", step="1h") == [3, 0]


def test_an_operand_without_the_field_applies_to_every_group(store):
    assert by_group(store, "users & buyers", by="country") == [("", 0), ("DE", 3), ("FR", 1), ("IT", 0)]


def test_groups_may_have_several_fields(store):
    expected = [("DE", "/shop/a", 10), ("DE", "/shop/b", 20)]
    assert by_group(store, "users", by=["country", "page"], to="2024-03-01T11:00") == expected
    assert by_group(store, "users", by="country, page", to="2024-03-01T11:00") == expected


def test_top_keeps_the_same_largest_groups_in_every_step(store):
    assert by_group(store, "users", by="country", top=2, step="1h") == [("FR", 0), ("DE", 25), ("FR", 40), ("DE", 0)]


def test_count_is_the_events_of_either_type(store):
    assert estimates(store, "count(buyers)") == [4]
    assert by_group(store, "count(latency)", by="page") == [("/", 4), ("/slow", 1)]


def test_each_quantile_is_a_row_and_inclusive(store):
    rows = ask(store, 'quantile(latency{page="/"}, 0.5, 1)')["rows"]
    assert [(row["rank"], row["estimate"], row["n"], row["exact"]) for row in rows] == [
        (0.5, 20, 4, True),
        (1, 40, 4, True),
    ]
    assert "theta" not in rows[0]


def test_a_quantile_reads_as_it_was_written(store):
    assert estimates(store, 'quantile(latency{page="/slow"}, 0.5)') == [62.1]


def test_rank_is_the_share_up_to_a_value(store):
    assert estimates(store, "rank(latency, -1e300, 20, 62.1, 1e300)") == [0, 0.4, 1, 1]


def test_a_quantile_or_ratio_of_nothing_is_null(store):
    assert estimates(store, 'quantile(latency{page="/none"}, 0.5)') == [None]
    assert estimates(store, "ratio(users, buyers)", step="1h") == [1, None]


def test_a_store_with_no_events_counts_zero(tmp_path):
    assert estimates(fill(tmp_path / "empty.db", []), "count(users)") == [0]


@pytest.mark.parametrize(
    ("expr", "options", "words"),
    [
        ("buyers | Users", {}, "column 10: unknown metric Users; did you mean users?"),
        ('users{contry="DE"}', {}, "column 7: users has no key field contry; did you mean country?"),
        ("users", {"by": "pages"}, "did you mean page?"),
        ("latency", {}, r"ask for quantile\(latency"),
        ("quantile(users, 0.5)", {}, 'wants a metric of type "req"'),
        ("users & numbered", {}, r"users \(id_type string\) with numbered \(id_type int64\)"),
        ("users - reseeded", {}, r"users \(seed 9001\) with reseeded \(seed 12345\)"),
        ("jaccard(users, quick)", {}, r"users \(hash murmur3\) with quick \(hash xxh3\)"),
        ('users{page=~"("}', {}, "column 7: not a regular expression"),
        ('users{page=~"(.{900}){900}"}', {}, "not a regular expression"),
        (" | ".join(f'users{{page=~"{n}.{{999}}"}}' for n in range(99)), {}, "the limit is 50,000"),
        ("users", {"top": 3}, "needs by"),
        ("users", {"by": "page", "top": 0}, "top: got '0', wants a whole number above 0"),
        ("users", {"sigmas": "nan"}, "sigmas: got 'nan'"),
        ("users", {"stepp": "1h"}, "did you mean step?"),
        ("users", {"step": ["1h", "1d"]}, "given 2 times"),
        ("users", {"start": "2000", "step": "1h"}, "the limit is 100,000"),
        ("users", {"start": "2020", "step": "1h", "by": "page"}, "the limit is 100,000"),
    ],
)
def test_a_wrong_question_says_what_is_wrong(store, expr, options, words):
    with pytest.raises(UsageError, match=words):
        ask(store, expr, **options)


def test_a_number_without_quotes_matches_the_key_that_it_makes_in_an_event(tmp_path):
    keys = ["1.5", "1.50", "42", "0", "007", "12345678901234567890123456789012345"]
    store = fill(tmp_path / "s.db", [users("2024-03-01T10:00", range(n + 1), key) for n, key in enumerate(keys)])
    sizes = {"1.50": 1, "15e-1": 1, '"1.50"': 2, "42.0": 3, "4.2E1": 3, "-0.0": 4, "007": 5, f"{keys[5]}.0": 6}
    assert {value: estimates(store, f"users{{page={value}}}")[0] for value in sizes} == sizes
    assert estimates(store, "count(users{page!=1.50})") == [20]
    with pytest.raises(UsageError, match=r"column 12: .* too long"):
        ask(store, "users{page=1e999999999}")
