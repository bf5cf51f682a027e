import json
import shlex
import tomllib

import pytest

from streamsketch._config import parse_pipeline
from tests.support.ingesting import csv_lines, invoke, json_lines
from tests.support.true_answers import RETAIL_ORDERS, WIKI_EDITS

LOG = "".join(f'10.0.0.{n} - - [10/Oct/2020:13:55:36 -0700] "GET /{n % 2} HTTP/1.0" 200 {n}\n' for n in range(9))
NESTED = "".join(
    json.dumps({"id": 1_700_000_000 + n, "at": 1_700_000_000_000 + n, "user": {"plan": "a", "id": n}}) + "\n"
    for n in range(9)
)
LOANS = "loan_no,card_no,shelf_code\n" + "".join(f"{n},{n % 30},{n % 2}\n" for n in range(60))
SALES = "Zeile;Beleg;Uhr;Kunde;Betrag\n" + "".join(f"{n};B{n};9:{n % 50:02};K{n % 30};{n % 7},5\n" for n in range(60))
VISITS = "Visit #,Member Email,Minutes\n" + "".join(f"{n * n},m{n % 4}@example.com,{n}\n" for n in range(9))


def drafted(path):
    return invoke("init", path, "--output", "-").stdout


def guessed(path):
    pipeline = parse_pipeline(drafted(path))
    ids, *amounts = pipeline.metrics.values()
    return pipeline.input.time, ids.field, ids.by, [amount.field for amount in amounts]


def test_the_fields_of_real_files_are_guessed():
    assert guessed(WIKI_EDITS.file) == ("timestamp", "user", ("channel",), ["added", "delta"])
    assert guessed(RETAIL_ORDERS.file) == ("InvoiceDate", "CustomerID", ("Country",), ["UnitPrice", "Quantity"])


@pytest.mark.parametrize(
    ("content", "fields"),
    [
        (LOG, ("time", "ip", ("path", "status"), ["bytes"])),
        (NESTED, ("at", "user.id", (), [])),
        ("name\nann\nbo\n", (None, "name", (), [])),
        (LOANS, (None, "card_no", (), [])),
        ("card\n0002155\n0010617\n", (None, "card", (), [])),
        (SALES, (None, "Kunde", (), ["Betrag"])),
        (VISITS, (None, "Member Email", (), ["Minutes"])),
    ],
    ids=["log", "nested", "no time", "row numbers", "leading zeros", "another language", "number sign"],
)
def test_fields_are_guessed_by_name_and_by_value(shop, content, fields):
    assert guessed(shop.write("events", content)) == fields


@pytest.mark.parametrize("lines", [json_lines, csv_lines])
def test_the_commands_that_it_prints_give_the_answer(shop, lines, monkeypatch):
    monkeypatch.chdir(shop.folder)
    shop.write("my events.txt", lines(range(40)))
    ingest, query = map(shlex.split, invoke("init", "my events.txt").stderr.split("Next:\n")[1].splitlines())
    invoke(*ingest[1:])
    assert json.loads(invoke(*query[1:], "--format", "json").stdout)["rows"][0]["estimate"] == 40


@pytest.mark.parametrize(
    ("date", "time_format"), [("31/01/2024 10:00", "%d/%m/%Y %H:%M"), ("1/31/2024 10:00", "%m/%d/%Y %H:%M")]
)
def test_a_day_past_the_twelfth_settles_the_format(shop, date, time_format):
    config = drafted(shop.write("events", f"date,user\n01/02/2024 10:00,a\n{date},b\n"))
    assert parse_pipeline(config).input.time_format == time_format


def test_day_and_month_are_never_guessed(shop):
    result = invoke("init", shop.write("events", "date,user\n01/02/2024,a\n"), "-o", "-")
    assert parse_pipeline(result.stdout).input.time_format is None
    assert '# time_format = "%d/%m/%Y"' in result.stdout
    assert '# time_format = "%m/%d/%Y"' in result.stdout
    assert "choose input.time_format" in result.stderr


def test_a_field_name_stays_text_in_the_config(shop):
    name = 'user "${HOME}"\n[metrics.evil]\x7f id'
    config = drafted(shop.write("events", json.dumps({name: "a\n[x]"})))
    assert [metric.field for metric in parse_pipeline(config).metrics.values()] == [name]
    assert set(tomllib.loads(config)) == {"name", "kafka", "input", "windows", "metrics"}


def test_an_existing_config_is_kept_unless_forced(shop):
    events, before = shop.write("events", json_lines(range(3))), shop.config.read_text()
    assert "--force" in invoke("init", events, "-o", shop.config, status=2).stderr
    assert shop.config.read_text() == before
    invoke("init", events, "-o", shop.config, "--force")
    assert shop.config.read_text().startswith("# Drafted from 3 events")


def test_an_empty_file_says_so(shop):
    assert "holds no event" in invoke("init", shop.write("events", ""), "-o", "-", status=1).stderr


@pytest.mark.parametrize(
    ("field", "name"), [("Card Number", "cards"), ("Member Email", "members"), ("email", "emails")]
)
def test_the_metric_is_named_for_what_its_id_stands_for(shop, field, name):
    assert list(parse_pipeline(drafted(shop.write("events", f"{field}\n7\n8\n"))).metrics) == [name]
