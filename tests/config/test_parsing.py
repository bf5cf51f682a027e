import pytest

from streamsketch._config import Definition, parse_pipeline
from streamsketch._config.revisions import revise
from streamsketch._errors import UsageError

SMALLEST = 'name = "shop"\n[windows]\nsize = "1h"\n[metrics.users]\ntype = "theta"\nfield = "user"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALLEST + "k = 1000", "metrics.users.k: got 1000, wants a power of two from 16 to 67108864"),
        (SMALLEST + 'k = "big"', 'metrics.users.k: got "big", wants a whole number'),
        (SMALLEST + "p = 2", "metrics.users.p: got 2, wants a number less than or equal to 1"),
        (SMALLEST + "p = 1e-30", "metrics.users.p: got 1e-30, wants at least 2^-63"),
        (SMALLEST + 'hash = "md5"', 'metrics.users.hash: got "md5", wants "murmur3" or "xxh3"'),
        (SMALLEST + "seeed = 1", "metrics.users.seeed: is not a known key; did you mean seed?"),
        (SMALLEST + "[kafka]\npartition = 1", "kafka.partition: is not a known key; did you mean partitions?"),
        (SMALLEST + "[kafka]\nsasl_password = 1234", "kafka.sasl_password: got a secret, wants text in quotes"),
        (SMALLEST + '[queries.a]\nexpr = "users"\nstp = "1h"', "queries.a.stp: is not a known key; did you mean step?"),
        (SMALLEST.replace("theta", "hll"), 'metrics.users.type: got "hll", wants "theta" or "req"'),
        (SMALLEST.replace('field = "user"', ""), "metrics.users.field: is required"),
        (SMALLEST.replace('"1h"', "60"), 'windows.size: got 60, wants text in quotes, such as "1h"'),
        (
            SMALLEST.replace('"1h"', '"1M"'),
            'windows.size: got "1M", wants a whole number and a unit (s, m, h, d, w, mo)',
        ),
        (SMALLEST.replace('"1h"', '"1h"\nrollups = ["90m"]'), 'windows.rollups: got "90m", wants two or more whole'),
        (SMALLEST.replace('"1h"', '"1h"\ntimezone = "Mars"'), 'windows.timezone: got "Mars", wants an IANA time zone'),
        (SMALLEST + "overrides = [{where = {a = 1}, k = 32}]", 'metrics.users.overrides: got the field "a", wants one'),
        (
            SMALLEST + "overrides = [{where = {}, kk = 32}]",
            "metrics.users.overrides[0].kk: is not a known key; did you",
        ),
        (SMALLEST + 'time = "${TIME_FIELD}"', "metrics.users.time: the environment variable TIME_FIELD is not set"),
        (SMALLEST + "k =", "not valid TOML"),
    ],
)
def test_a_wrong_config_names_the_key_what_it_got_and_what_it_wants(text, message):
    with pytest.raises(UsageError) as refusal:
        parse_pipeline(text)
    assert str(refusal.value).startswith(message)


def test_references_are_filled_in_and_can_be_escaped():
    users = parse_pipeline(SMALLEST + 'k = "${K}"\ntime = "$${K}"', {"K": "64"}.get).metrics["users"]
    assert (users.k, users.time) == (64, "${K}")


def test_a_reference_to_a_missing_file_names_its_key(tmp_path):
    with pytest.raises(UsageError, match=r"metrics\.users\.time: cannot read .*secret: No such file"):
        parse_pipeline(SMALLEST + 'time = "${file:secret}"', lambda name: (tmp_path / "secret").read_text())


def test_where_values_read_as_key_text():
    users = parse_pipeline(SMALLEST + 'where = { a.b = [42.0, 1.50, true, "x"] }').metrics["users"]
    assert users.where == {"a.b": ("1.5", "42", "true", "x")}


def test_the_first_matching_override_wins():
    overrides = 'by = "page"\noverrides = [{where = {page = "/"}, k = 64}, {where = {page = ["/", "/a"]}, p = 0.5}]'
    users = parse_pipeline(SMALLEST + overrides).metrics["users"]
    assert [users.k_and_p({"page": page}) for page in ("/", "/a", "/b")] == [(64, 1.0), (4096, 0.5), (4096, 1.0)]


def test_a_definition_survives_being_stored():
    text = SMALLEST.replace('"1h"', '"1h"\nrollups = ["1d"]\nretention = "9d"') + 'where = { a = 1 }\nby = ["b"]'
    definition = parse_pipeline(text).definition
    assert Definition.model_validate(definition.to_document()) == definition


@pytest.mark.parametrize(
    ("text", "key"),
    [
        (SMALLEST.replace("theta", "req"), "metrics.users.type"),
        (SMALLEST.replace('"user"', '"device"'), "metrics.users.field"),
        (SMALLEST + "where = { a = 1 }", "metrics.users.where"),
        (SMALLEST + 'by = ["page"]', "metrics.users.by"),
        (SMALLEST + 'hash = "xxh3"', "metrics.users.hash"),
        (SMALLEST + "seed = 1", "metrics.users.seed"),
        (SMALLEST + 'id_type = "int64"', "metrics.users.id_type"),
        (SMALLEST.replace("1h", "2h"), "windows.size"),
        (SMALLEST.replace('"1h"', '"1h"\ntimezone = "Asia/Tokyo"'), "windows.timezone"),
        (SMALLEST + '[input]\ntimezone = "Asia/Tokyo"', "input.timezone"),
    ],
)
def test_a_change_that_would_corrupt_stored_sketches_is_refused(text, key):
    with pytest.raises(UsageError, match=f"(?s){key} is .* but was .* or start over"):
        revise(parse_pipeline(SMALLEST).definition, parse_pipeline(text).definition, 0, "start over")


def test_a_metric_that_leaves_the_config_stays_defined():
    renamed = parse_pipeline(SMALLEST.replace("users", "people") + "k = 64").definition
    assert set(revise(parse_pipeline(SMALLEST).definition, renamed, 0, "").definition.metrics) == {"users", "people"}
