from pathlib import Path

import pytest

from derbench.errors import InputError
from derbench.inputs.files import decode, read_bytes

PATH = Path("meter.csv")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_usual_encodings_need_no_setting(encoding):
    assert decode("Zähler;€\n".encode(encoding), PATH) == "Zähler;€\n"


def test_other_encodings_are_detected_or_named():
    japanese = "日時、使用量。これは電力の使用量の記録です。\n" * 5
    assert decode(japanese.encode("cp932"), PATH) == japanese
    assert decode("Zużycie".encode("cp1250"), PATH, "cp1250") == "Zużycie"


def test_the_wrong_encoding_is_refused():
    with pytest.raises(InputError, match=r"meter\.csv: not text in ascii"):
        decode("Zähler".encode(), PATH, "ascii")


@pytest.mark.parametrize(
    ("name", "message"), [("absent", "no such file"), (".", "cannot be read"), ("big", "limit")]
)
def test_files_that_cannot_be_read(tmp_path, name, message):
    (tmp_path / "big").write_bytes(b"12345")
    with pytest.raises(InputError, match=message):
        read_bytes(tmp_path / name, max_bytes=4)
