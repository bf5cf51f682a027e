"""Nothing vanishes: every event is accounted for, and a config that does not fit stops the run."""

import json
import os
import pty
import subprocess

import pytest

from tests.support.command import STREAMSKETCH, run
from tests.support.ingesting import BYTES_METRIC, CONFIG, Shop, csv_lines, event, json_lines

MIXED = json_lines([1]).encode() + b"{bad\n\xff\xfe\n\n[1]\n" + json.dumps(event(2) | {"user": None}).encode() + b"\n"


def test_a_run_ends_with_counts_by_reason_and_their_lines(shop):
    report = shop.add(MIXED)
    assert "5 read: 1 counted, 1 skipped, 3 rejected" in report
    for words in ("1 rejected: invalid_json", "events line 2: ", "events line 3: ", "line 5: ", "1 skipped by users"):
        assert words in report


def test_rejected_lines_are_written_with_their_reasons(shop):
    shop.add(MIXED, "--rejects", shop.folder / "rejects.jsonl")
    rejects = map(json.loads, (shop.folder / "rejects.jsonl").read_text().splitlines())
    assert [(each["line"], each["reason"], each["text"]) for each in rejects] == [
        (2, "invalid_json", "{bad"),
        (3, "invalid_utf8", "\\xff\\xfe"),
        (5, "not_an_object", "[1]"),
    ]


def test_rejects_never_overwrite_an_input(shop):
    assert "named both" in shop.add(MIXED, "--rejects", shop.folder / "events", status=2)
    assert (shop.folder / "events").read_bytes() == MIXED


@pytest.mark.parametrize("lines", [json_lines, csv_lines])
@pytest.mark.parametrize("field", ["user", "path", "time"])
def test_a_field_that_no_event_has_is_an_error_that_lists_the_fields(tmp_path, lines, field):
    shop = Shop(tmp_path, CONFIG.replace(f'"{field}"', f'"{field}s"'))
    complaint = shop.add(lines(range(3)), status=2)
    assert f'no event has the field "{field}s" (did you mean "{field}"?)' in complaint
    assert "The fields seen are: time, user, path, bytes" in complaint
    shop.write("shop.toml", CONFIG)
    shop.add(lines(range(3)))
    assert shop.answer("count(users)") == 3


def test_a_field_that_the_store_has_met_may_be_absent_from_a_later_file(tmp_path):
    shop = Shop(tmp_path, CONFIG + BYTES_METRIC)
    shop.add(json_lines(range(3)))
    assert 'no event has the field "bytes"' in shop.add("time,user,path\n2024-01-31,a,/\n")
    assert shop.answer("count(users)") == 4


def test_a_topic_picks_the_metrics_that_a_file_feeds(tmp_path):
    shop = Shop(tmp_path, CONFIG + BYTES_METRIC + 'topics = ["sizes"]\n')
    shop.add("time,bytes\n2024-01-31,5\n", "--topic", "sizes")
    assert shop.answer("count(bytes)") == 1


def test_dates_that_could_be_swapped_stop_the_run_and_name_the_setting(shop):
    table = "time,user,path\n13/01/2024,a,/\n01/02/2024,b,/\n"
    assert "input.time_format" in shop.add(table, status=2)
    shop.write("shop.toml", CONFIG.replace("[windows]", 'time_format = "%d/%m/%Y"\n[windows]'))
    shop.add(table)
    assert shop.answer("users[2024-02]") == 1


@pytest.mark.parametrize(("time_format", "date"), [("%d/%m/%Y", "01/13/2024"), ("%m/%d/%Y", "13/01/2024")])
def test_a_time_format_with_day_and_month_the_wrong_way_round_stops_the_run(tmp_path, time_format, date):
    shop = Shop(tmp_path, CONFIG.replace("[windows]", f'time_format = "{time_format}"\n[windows]'))
    complaint = shop.add(f"time,user,path\n01/02/2024,a,/\n{date},b,/\n", status=2)
    assert f'the other way round from input.time_format "{time_format}"' in complaint


@pytest.mark.parametrize(("time", "is_noted"), [(2023, True), (45244, True), (1700000000, False)])
def test_times_that_fall_in_1970_are_pointed_out(shop, time, is_noted):
    assert ("around 1970" in shop.add(f"time,user,path\n{time},a,/\n1700000001,b,/\n")) == is_noted


def test_a_wrong_standing_query_is_refused_before_it_is_stored(tmp_path):
    shop = Shop(tmp_path, CONFIG + '[queries.daily]\nexpr = "user"\n')
    assert "queries.daily.expr: column 1: unknown metric user" in shop.add(json_lines([1]), status=2)
    assert not shop.store.exists()


def test_a_file_with_nothing_countable_is_an_error(shop):
    assert "none of its events could be counted" in shop.add("time,user,path\nsoon,a,/\n", status=1)


def test_a_doubtful_code_page_matters_only_in_a_field_that_is_counted(shop):
    shop.add("time,user,path,city\n2024-01-31,a,/,Москва\n".encode("cp1251"))
    complaint = shop.add("time,user,path\n2024-01-31,Иван,/\n".encode("cp1251"), status=1)
    assert '"Иван" in cp1251' in complaint
    assert "files.encoding" in complaint
    assert shop.answer("count(users)") == 1


def test_a_guessed_code_page_is_mentioned(shop):
    assert 'read as cp1252; if "José"' in shop.add("time,user,path\n2024-01-31,José,/\n".encode("cp1252"))


def test_text_from_a_file_cannot_steer_the_terminal(shop):
    assert "\x1b" not in shop.add("time,\x1b[2Jwho\n2024-01-31,a\n", name="\x1b[2J", status=2)


def test_a_missing_file_is_named_before_a_store_is_made(shop):
    assert "nowhere.csv: No such file" in shop.ingest(shop.folder / "nowhere.csv", status=1)
    assert not shop.store.exists()


def test_a_terminal_gets_a_progress_bar(shop):
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    command = [*STREAMSKETCH, "ingest", shop.config, shop.write("events", json_lines([1])), "--store", shop.store]
    subprocess.run(command, stderr=theirs, check=True, timeout=60)
    assert b"B/s" in os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)


def test_a_header_with_no_rows_is_empty_and_any_other_lone_line_is_an_error(shop):
    assert "0 read" in shop.add("time,user,path\n")
    assert "The fields seen are: Access denied" in shop.add("Access denied;\n", status=2)


def test_a_failed_first_run_leaves_no_store(shop):
    assert "was not made" in shop.add(b'{"other":1}\n', status=2)
    assert not list(shop.folder.glob("*.db*"))
    shop.add(json_lines([1]))
    assert "is unchanged" in shop.add(b'{"time":"never","user":1}\n', status=2)
    assert list(shop.folder.glob("*.db"))


def test_plain_files_are_counted_without_loading_numpy(shop):
    """It would take as long as a million events."""
    files = [shop.write("a", json_lines([1])), shop.write("b", csv_lines([2]))]
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    imports = run("ingest", shop.config, *files, "--store", shop.store, env=environment).stderr
    assert "streamsketch._ingest.fold" in imports
    assert "numpy" not in imports
