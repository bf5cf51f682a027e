import pytest

from streamsketch._errors import FormatError
from tests.support.files import events_of, read

FIELDS = ["time", "user_id", "country"]
EVENTS = [
    {"time": "2024-01-31 10:00:00", "user_id": "007", "country": "United Kingdom"},
    {"time": "2024-01-31 11:00:00", "user_id": "", "country": "France"},
]
PLAIN = "time,user_id,country\n2024-01-31 10:00:00,007,United Kingdom\n2024-01-31 11:00:00,,France\n"
FORMS = {
    "plain": PLAIN,
    "semicolons": PLAIN.replace(",", ";"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "excel hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "title": "Orders, by time and country\n\n" + PLAIN,
    "padded title": "Orders,,\nExported:,today,\n,,\n" + PLAIN,
    "blank rows": "\n\n" + PLAIN.replace("dom\n", "dom\n\n  \n") + ",,\n",
    "no last line end": PLAIN[:-1],
    "left aligned": "time                 user_id  country\n"
    "-------------------  -------  --------------\n"
    "2024-01-31 10:00:00  007      United Kingdom\n"
    "2024-01-31 11:00:00           France\n",
    "right aligned": "               time user_id        country\n"
    "2024-01-31 10:00:00     007 United Kingdom\n"
    "2024-01-31 11:00:00                 France\n",
    "narrow gaps": "time                user_id country\n"
    "2024-01-31 10:00:00 007     United Kingdom\n"
    "2024-01-31 11:00:00         France\n",
    "single spaces": 'time user_id country\n"2024-01-31 10:00:00" 007 "United Kingdom"\n'
    '"2024-01-31 11:00:00" "" France\n',
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("fields", [FIELDS, []], ids=["configured", "unconfigured"])
def test_a_table_reads_the_same_however_it_is_laid_out(form, fields):
    assert events_of(FORMS[form].encode(), fields) == EVENTS


@pytest.mark.parametrize("header", [" TIME , User ID ,Country", 'Time,"user\nid",COUNTRY'])
def test_a_header_may_differ_in_case_and_spacing(header):
    assert events_of(PLAIN.replace("time,user_id,country", header).encode(), FIELDS) == EVENTS


def test_an_exact_name_wins_over_a_similar_one():
    assert read(b"User,user\na,b\n", ["user"])[0].table.header == ("User", "user")


def test_two_columns_that_fit_a_field_are_refused():
    with pytest.raises(FormatError, match=r'"User" \(column 1\) and "USER" \(column 2\)'):
        read(b"User,USER\na,b\n", ["user"])


def test_a_single_column_keeps_its_spaces():
    assert events_of(b"user name\nAnn Lee\nBo Chen\n", ["user name"]) == [
        {"user name": "Ann Lee"},
        {"user name": "Bo Chen"},
    ]


def test_line_numbers_count_the_rows_above_the_header():
    assert read(FORMS["title"].encode(), FIELDS)[1][0].first_line == 4


@pytest.mark.parametrize(
    ("rows", "decimal_comma"),
    [
        ("a;12,5", True),
        ("a;1.234,5", True),
        ("a;1.234\nb;0,5", True),
        ("2,5;1.234", True),
        ("a;12.5", False),
        ("a;1,234.5", False),
        ("2,5;12.5", False),
    ],
)
def test_the_decimal_mark_is_read_off_the_numbers(rows, decimal_comma):
    file_format, _ = read(f"other;price\n{rows}\n".encode(), ["price"], ["price"])
    assert file_format.table.decimal_comma == decimal_comma


@pytest.mark.parametrize("table", [b"a;price\nx;1.234\n", b'a,price\nx,"1,234"\n'])
def test_a_mark_that_could_part_thousands_is_never_guessed(table):
    with pytest.raises(FormatError, match='price has "1.234".*files.decimal'):
        read(table, ["price"], ["price"])
    assert read(table, ["price"], ["price"], decimal=",")[0].table.decimal_comma


def test_a_quote_that_never_closes_is_refused_by_line():
    with pytest.raises(FormatError, match="quote on line 3 is never closed"):
        read(b'a,b\n5" nail,1\n"x,2\ny,3\n')


def test_a_table_of_too_many_columns_is_refused():
    with pytest.raises(FormatError, match="more than 50,000 columns"):
        read(b"a," * 50_000 + b"a\n")
