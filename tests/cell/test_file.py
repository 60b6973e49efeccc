import pytest

from socmc.cell import Cell, RcPair, Table, TableOcv, load_cell
from socmc.errors import InputError

# Format version 1, as released. Every later version must read it.
TEXT = """\
format_version: 1
name: größe
capacity_ah: 2.5
ocv: {soc: [0, 0.5, 1], voltage_v: [3.0, 3.7, 4.2]}
r0_ohm: {soc: [0, 1], temperature_c: [0, 25], values: [[0.08, 0.06], [0.04, 3e-2]]}
rc:
  - {r_ohm: 1e-2, c_f: 02000}
"""
R0 = Table(((0.08, 0.06), (0.04, 0.03)), (0, 1), (0, 25))
CELL = Cell(2.5, TableOcv((0, 0.5, 1), (3.0, 3.7, 4.2)), R0, (RcPair(0.01, 2000),), name="größe")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "cell.yaml").write_text(TEXT, encoding=encoding, newline="\r\n")
    assert load_cell(tmp_path / "cell.yaml") == CELL


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3.7, 4.2", "3.7, 3.6", "ocv.voltage_v falls"),
        ("0.5, 1]", "50, 100]", "ocv.soc must be at most 1"),
        ("0.5, 1]", "1]", "ocv.soc has 2 entries for 3"),
        ("r_ohm: 1e-2", "r_ohm: -1e-2", r"rc\[0\].r_ohm must be above 0"),
        ("capacity_ah: 2.5", "capacity_ah: 2,5", "capacity_ah must be a finite number"),
        ("capacity_ah: 2.5", "capacity_ah: .nan", "capacity_ah must be a finite number"),
        ("capacity_ah: 2.5", "capacity: 2.5", "Did you mean 'capacity_ah'"),
        ("capacity_ah: 2.5", "", "capacity_ah is missing"),
        ("capacity_ah: 2.5", "capacity_ah: 2.5\ncapacity_ah: 3", "line 4.*given twice"),
        ("4.2]}", "4.2}", "line 4"),
        ("format_version: 1", "format_version: 6", "upgrade socmc"),
        (TEXT, "just words", "must be a mapping"),
    ],
)
def test_names_what_is_wrong(tmp_path, old, new, message):
    (tmp_path / "cell.yaml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"cell.yaml.*{message}"):
        load_cell(tmp_path / "cell.yaml")
