"""The same events give the same Theta bytes in every format, and on any number of threads."""

import bz2
import gzip
import io
import json
import lzma
from datetime import datetime
from decimal import Decimal

import cramjam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamsketch._config.files import Files
from streamsketch._decode.files.needs import Needs
from streamsketch_agents._files.reading import Reading
from streamsketch_agents._files.sources import find_sources
from tests.support.command import run
from tests.support.ingesting import BYTES_METRIC, CONFIG, Shop, csv_lines, event, json_lines

# Far more ids than k, so that the sketches have been trimmed.
SMALL_K = CONFIG + "k = 16\n" + BYTES_METRIC
NUMBERS = range(600)
EVENTS = [event(number) | {"user": f"José-{number}" if number % 2 else str(number)} for number in NUMBERS]
LINES = "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in EVENTS)


def table(delimiter=",", cell=str):
    return "".join(delimiter.join(map(cell, row)) + "\n" for row in [EVENTS[0], *map(dict.values, EVENTS)])


def parquet(columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, row_group_size=250)
    return file.getvalue()


def log(ending):
    return "".join(
        f"10.0.0.1 - {each['user']} [{datetime.fromisoformat(each['time']):%d/%b/%Y:%H:%M:%S %z}] "
        f'"GET {each["path"]} HTTP/1.1" 200 {each["bytes"]}{ending}\n'
        for each in EVENTS
    )


COLUMNS = {name: [each[name] for each in EVENTS] for name in EVENTS[0]}
TIMES = pa.array(map(datetime.fromisoformat, COLUMNS["time"]), pa.timestamp("ns", "Asia/Tokyo"))
FORMS = {
    "array": json.dumps(EVENTS),
    "indented array": json.dumps(EVENTS, indent=2),
    "indented objects": "\n".join(json.dumps(each, indent=2) for each in EVENTS),
    "csv": table(),
    "quoted csv": table(cell='"{}"'.format),
    "tsv": table("\t"),
    "aligned": table("", "{:24}".format),
    "excel": ("Export;;;\n\n" + table(";").replace("user", "USER ")).replace("\n", "\r\n").encode("cp1252"),
    "dataframe": table(cell=lambda value: f"{value}.0" if str(value).isdigit() else value),
    "utf-16": table("\t").encode("utf-16"),
    "common log": log(""),
    "combined log": log(' "-" "curl/8"'),
    "parquet": parquet(COLUMNS),
    "typed parquet": parquet(COLUMNS | {"time": TIMES, "bytes": [Decimal(n) for n in NUMBERS], "more": list(NUMBERS)}),
    "gzip": gzip.compress(LINES.encode()),
    "zstd": bytes(cramjam.zstd.compress(table().encode())),
    "bzip2": bz2.compress(LINES.encode()),
    "xz": lzma.compress(LINES.encode()),
}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    shop = Shop(tmp_path_factory.mktemp("plain"), SMALL_K)
    shop.add(LINES)
    assert len(shop.sketches()) == 6
    return shop.sketches()


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_bytes(form, expected, tmp_path):
    shop = Shop(tmp_path, SMALL_K)
    assert "600 read: 600 counted" in shop.add(FORMS[form])
    assert shop.sketches() == expected
    assert shop.answer("quantile(bytes, 1)") == 599


def test_a_folder_is_read_to_any_depth_without_its_bookkeeping(expected, tmp_path):
    shop, lines = Shop(tmp_path, SMALL_K), LINES.splitlines(keepends=True)
    shop.write("a.jsonl", "".join(lines[:100]))
    shop.write("day=2/b.GZ", gzip.compress("".join(lines[100:]).encode()))
    for name in (".hidden", "_SUCCESS", "README.md"):
        shop.write(name, "not events\nat all\n")
    shop.ingest(tmp_path)
    assert shop.sketches() == expected


@pytest.mark.parametrize("lines", [json_lines, csv_lines])
def test_the_number_of_threads_changes_nothing(lines, tmp_path, monkeypatch):
    monkeypatch.setattr("streamsketch_agents._files.sources.BLOCK_BYTES", 4096)
    monkeypatch.setattr("streamsketch_agents._files.counting._OPERATOR_BYTES", 10_000)
    shops = [Shop(tmp_path / str(threads), SMALL_K) for threads in (1, 2, 5)]
    for shop in shops:
        shop.add(lines(range(5000)), "--threads", shop.folder.name)
    assert shops[0].answer("count(users)") == 5000
    assert shops[0].sketches() == shops[1].sketches() == shops[2].sketches()


def test_nested_parquet_columns_have_dotted_paths(tmp_path):
    shop = Shop(tmp_path, CONFIG.replace('"user"', '"who.ids"'))
    shop.add(parquet({"Time": COLUMNS["time"][:2], "path": ["/", "/"], "who": [{"ids": [2**62, 2**62 + 1]}, None]}))
    assert shop.answer("users") == 2


def test_a_damaged_parquet_file_is_refused_by_name(shop):
    assert "cut.parquet: cannot be read as Parquet" in shop.add(FORMS["parquet"][:-20], name="cut.parquet", status=1)


def test_parquet_counts_once_whether_piped_or_named(shop):
    run("ingest", shop.config, "-", "--store", shop.store, input=FORMS["parquet"].decode("latin-1"), encoding="latin-1")
    assert "nothing is new" in shop.add(FORMS["parquet"])
    assert shop.answer("count(users)") == 600


def test_a_long_text_that_parquet_rows_share_is_spelled_out_a_few_at_a_time(shop):
    shared = pa.DictionaryArray.from_arrays([0] * 5000, ["x" * (1 << 18)])
    (source,) = find_sources([shop.write("shared", parquet({"user": shared}))])
    assert len(next(Reading(source, Needs(Files())).blocks).data) < 10 << 20
