import pytest

from socmc.errors import InputError, SocmcWarning
from socmc.logs.formats.text_lines import read_rows
from socmc.support.text_files import decode
from socmc.support.yaml_files import read_yaml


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


@pytest.mark.filterwarnings("error")
def test_a_name_in_a_legacy_code_page_is_not_guessed_in_silence(tmp_path):
    path = tmp_path / "cell.yaml"
    path.write_bytes("# 25 °C\nname: plain\n".encode("cp1252"))
    assert read_yaml(path) == {"name": "plain"}
    path.write_bytes("a: 1\nname: Ячейка\n".encode("cp1251"))
    with pytest.warns(SocmcWarning, match="line 2: the file is not UTF-8"):
        read_yaml(path)
