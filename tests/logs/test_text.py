import pytest

from socmc.errors import InputError
from socmc.logs.text import decode, parse_number, read_rows


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_decode(tmp_path, encoding):
    path = tmp_path / "a.txt"
    path.write_bytes("T in °C\r\n\0\r25\n".encode(encoding))
    assert decode(path) == "T in °C\n\n25\n"


def test_unreadable_paths(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        decode(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="cannot be read"):
        decode(tmp_path)


@pytest.mark.parametrize(("separator", "number"), [(",", "1.5"), (";", "1,5"), ("\t", "1,5"), ("   ", "1.5")])
def test_rows_keep_their_line_numbers(tmp_path, separator, number):
    path = tmp_path / "a.txt"
    path.write_text(f't{separator} "v"\n\n0{separator}{number} \n1{separator}2\n')
    assert read_rows(path) == [["t", "v"], [], ["0", number], ["1", "2"]]


def test_parse_number():
    assert parse_number(" \u22121,5e1", True) == parse_number("-15.", False) == -15
    for cell, comma in [("1,5", False), ("1.5", True), ("nan", False), ("1_0", False), ("", False)]:
        with pytest.raises(ValueError, match="not a number"):
            parse_number(cell, comma)
