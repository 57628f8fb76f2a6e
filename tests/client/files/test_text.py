import codecs
import io
import unicodedata

import pytest

import queuecast
from queuecast.files.text import MAX_BYTES

MODEL = "stations:\n  - name: {0}\nclasses:\n  - name: jobs\n    arrival_rate: 1\n    demands:\n      {0}: 20ms\n"


def station_of(path, **options):
    network = queuecast.load(path, **options)
    assert network.classes[0].demands[network.stations[0].name].service_time == 0.02
    return network.stations[0].name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_unicode_is_recognised(saved, encoding, newline):
    name = "café-база-缓存"
    assert station_of(saved(MODEL.format(name).replace("\n", newline).encode(encoding))) == name


def test_western_text_is_read_as_windows_1252_with_a_warning(saved):
    with pytest.warns(UserWarning, match=r"model.yaml:2: .*Windows-1252"):
        assert station_of(saved(MODEL.format("café").encode("cp1252"))) == "café"


@pytest.mark.parametrize(("name", "encoding"), [("база", "cp1251"), ("数据库", "gbk"), ("データ", "cp932")])
def test_other_code_pages_are_never_guessed(saved, refusal, name, encoding):
    data = MODEL.format(name).encode(encoding)
    assert "model.yaml:2: the text is not UTF-8, and its code page cannot be told" in refusal(data)
    assert station_of(saved(data), encoding=encoding) == name


def test_one_stray_byte_does_not_garble_the_names(refusal):
    assert "model.yaml:8: the text is UTF-8 but for a stray byte" in refusal(MODEL.format("café").encode() + b"# \xe9")


def test_a_mark_outranks_the_encoding_that_is_given(saved):
    assert station_of(saved(codecs.BOM_UTF8 + MODEL.format("café").encode()), encoding="cp1251") == "café"


@pytest.mark.parametrize("encoding", ["klingon", "hex"])
def test_an_unknown_encoding_is_refused(saved, encoding):
    with pytest.raises(queuecast.ModelFileError, match=f"unknown encoding '{encoding}'"):
        queuecast.load(saved(MODEL), encoding=encoding)


def test_an_accent_typed_in_two_ways_is_one_name(saved):
    text = MODEL.format("café").replace("café", unicodedata.normalize("NFD", "café"), 1)
    assert station_of(saved(text)) == "café"


def test_indentation_pasted_from_a_web_page_is_spaces(saved):
    assert station_of(saved(MODEL.format("web").replace(" ", "\u00a0"))) == "web"


def test_a_dash_is_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(MODEL.format("web").encode("utf-16"))))
    assert station_of("-") == "web"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b" \n", "the file is empty"),
        (b"# nothing yet\n", "the file is empty"),
        (b"PK\x03\x04...", "a workbook"),
        (b"\x7fELF\x02\x01\x01\0\0\0\0\0", "not a text file"),
        (b"```yaml\nname: shop\n```\n", "Markdown code fence"),
    ],
)
def test_what_is_no_model_is_named(refusal, content, words):
    assert words in refusal(content)


def test_an_oversized_file_is_refused(refusal):
    assert "larger than the limit of 16 MiB" in refusal(b"#" * (MAX_BYTES + 1))


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(queuecast.ModelFileError, match=r"absent\.yaml: cannot read it"):
        queuecast.load(tmp_path / "absent.yaml")
