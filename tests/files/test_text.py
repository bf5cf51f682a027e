import bz2
import gzip
import lzma
import random

import cramjam
import pytest

from streamsketch._decode.files.code_pages import guess_code_page
from streamsketch._decode.files.compression import decompressed
from streamsketch._errors import FormatError, UsageError
from streamsketch_agents._config_file import load_pipeline
from tests.support.files import events_of, in_pieces, read

TABLE = "user,city\nJosé,Köln\nann,Paris\n"
EVENTS = [{"user": "José", "city": "Köln"}, {"user": "ann", "city": "Paris"}]
COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress, lambda data: bytes(cramjam.zstd.compress(data))]
CONFIG = 'name = "a"\n[windows]\nsize = "1h"\n[metrics.users]\ntype = "theta"\nfield = "user"\n'
CITIES = {
    "cp1251": "Москва Санкт-Петербург Новосибирск Екатеринбург Казань Нижний Новгород Челябинск Самара Омск "
    "Ростов Уфа Красноярск Воронеж Пермь Волгоград",
    "gb18030": "北京市 上海市 广州市 深圳市 天津市 重庆市 成都市 南京市 武汉市 西安市 杭州市 长沙市 大连市 青岛市 "
    "中山市 东莞市 合肥市 南宁市 太原市",
    "cp932": "東京都 大阪府 さいたま市 つくば市 いわき市 北海道 名古屋市 横浜市 ひたちなか市 むつ市 京都府 神戸市 "
    "南アルプス市 かすみがうら市",
    "cp949": "서울특별시 부산광역시 인천광역시 대구광역시 대전광역시 광주광역시 수원시 울산광역시 고양시 용인시 "
    "창원시 성남시 청주시",
}


@pytest.mark.parametrize("piece_bytes", [1, 7, 1000])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encoding_and_line_ends_change_nothing(encoding, line_end, piece_bytes):
    assert events_of(TABLE.replace("\n", line_end).encode(encoding), piece_bytes=piece_bytes) == EVENTS


@pytest.mark.parametrize("encoding", CITIES)
def test_a_code_page_is_told_from_enough_text(encoding):
    guess = guess_code_page(CITIES[encoding].replace(" ", "\n").encode(encoding) + b"\n")
    assert (guess.encoding, guess.is_sure) == (encoding, True)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Москва", "cp1251"),
        ("北京", "gb18030"),
        ("Łódź Wrocław", "cp1250"),
        ("Şırnak Iğdır", "cp1254"),
        ("Plzeň Dvůr Týn Děčín", "cp1250"),
    ],
)
def test_a_few_words_or_a_neighbour_of_cp1252_leave_doubt(text, encoding):
    guess = guess_code_page(f"city\n{text}\n".encode(encoding))
    assert not guess.is_sure
    assert encoding in guess.readings


@pytest.mark.parametrize(("field", "encoding"), [("город", "cp1251"), ("城市", "gb18030"), ("miejscowość", "cp1250")])
def test_a_configured_field_in_the_header_settles_the_code_page(field, encoding):
    guess = guess_code_page(f"id,{field}\n".encode(encoding), ["id", field])
    assert (guess.encoding, guess.is_sure) == (encoding, True)


def test_a_stray_byte_does_not_make_utf8_a_code_page():
    assert guess_code_page("José\nKöln\nZoë\n".encode() + b"caf\xe9\n") is None
    for damage in (b"\xff\xfe", b"bad\xff", b"Jos\xc3", b"\xed\xa0\x80"):
        assert guess_code_page(b'{"user": "%b"}\n' % damage) is None


def test_utf8_after_an_early_western_byte_is_still_utf8():
    assert events_of(b"a\ncaf\xe9\n" + "José\n".encode(), piece_bytes=7) == [{"a": "café"}, {"a": "José"}]


def test_the_configured_encoding_is_used_unless_a_mark_says_otherwise():
    assert events_of("city\nŁódź\n".encode("cp1250"), encoding="cp1250") == [{"city": "Łódź"}]
    assert events_of("city\nŁódź\n".encode("utf-8-sig"), encoding="cp1250") == [{"city": "Łódź"}]


def test_text_that_stops_fitting_its_encoding_names_the_setting():
    with pytest.raises(FormatError, match="not utf-16-le text throughout.*files.encoding"):
        read(TABLE.encode("utf-16")[:-1])


@pytest.mark.parametrize("compress", COMPRESSORS)
@pytest.mark.parametrize("piece_bytes", [3, 1000])
def test_every_member_of_a_compressed_file_is_read(compress, piece_bytes):
    data = TABLE.encode()
    assert events_of(compress(data[:15]) + compress(data[15:]) + bytes(20), piece_bytes=piece_bytes) == EVENTS


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_a_compressed_file_that_is_cut_short_is_refused(compress):
    with pytest.raises(FormatError, match="cut short"):
        read(compress(TABLE.encode())[:-3])


@pytest.mark.parametrize(("harmless_bytes", "most_bytes"), [(0, 0), (300_000, 200 << 20)])
def test_a_compression_bomb_is_refused_at_once_or_when_it_shows(harmless_bytes, most_bytes):
    start = bytes(cramjam.zstd.compress(random.Random(1).randbytes(harmless_bytes)))
    bomb, sizes = start + bytes(cramjam.zstd.compress(b"\n" * (8 << 20))) * 5000, [0]
    with pytest.raises(FormatError, match="500 times its size.*files.max_expansion"):
        for piece in decompressed(in_pieces(bomb, 1 << 20), 500):
            sizes.append(len(piece))
    assert max(sizes) <= 1 << 20
    assert sum(sizes) <= most_bytes


@pytest.mark.parametrize("piece_bytes", [100, 1 << 20])
def test_a_long_line_is_refused_by_number(piece_bytes):
    with pytest.raises(FormatError, match="line 2 is longer than 1 KB.*files.max_line"):
        read(b'{"a": 1}\n{"a": "' + b"x" * 1100 + b'"}\n{}\n', piece_bytes=piece_bytes, max_line="1KB")


@pytest.mark.parametrize(("data", "words"), [(b"PK\x03\x04....", "ZIP"), (bytes(range(256)) * 16, "is not text")])
def test_a_file_that_is_not_text_says_what_it_is(data, words):
    with pytest.raises(FormatError, match=words):
        read(data)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251"])
def test_a_config_may_be_saved_by_any_editor(tmp_path, encoding):
    path = tmp_path / "pipeline.toml"
    path.write_bytes(("# Москва\n" + CONFIG).replace(" =", "\xa0=").replace("\n", "\r").encode(encoding))
    assert load_pipeline(path).metrics["users"].field == "user"


def test_a_config_value_in_a_doubtful_code_page_is_refused(tmp_path):
    path = tmp_path / "pipeline.toml"
    path.write_bytes((CONFIG + 'where = { city = "Москва" }').encode("cp1251"))
    with pytest.raises(UsageError, match="save it as UTF-8"):
        load_pipeline(path)
