import pytest

from pwlac_fast.errors import FileError
from pwlac_fast.io import read_case, read_csv_rows, read_text, text


def rows_of(folder, content, encoding="utf-8", **options):
    (folder / "units.csv").write_bytes(content.encode(encoding))
    return read_csv_rows(folder / "units.csv", ["id", "p_max_mw"], ["black_start"], **options)


@pytest.mark.parametrize(
    ("content", "encoding", "line"),
    [
        ("id,p_max_mw,black_start\n7,1250.5,yes\n", "utf-8", 2),
        ('id,p_max_mw,black_start\r\n7.0,"1,250.5",TRUE\r\n,,\r\n', "utf-8-sig", 2),
        ("Units für 2030;;\n;;\n ID ;P max (MW);Black start\n\n7;1.250,5;WAHR", "cp1252", 5),
        ("sep=;\nblack-start;Id;PMaxMW;\n# old: 8\nx;7;1\u00a0250,5;\n", "utf-8", 4),
        ("id\tp_max_mw\tblack_start\r7\t1.2505E+03\t1\r", "utf-16", 2),
    ],
)
def test_csv_as_spreadsheets_save_it(tmp_path, content, encoding, line):
    (row,) = rows_of(tmp_path, content, encoding)
    assert (row.whole_number("id"), row.number("p_max_mw"), row.yes_no("black_start")) == (7, 1250.5, True)
    assert row.line == line


def test_the_other_cells_settle_a_thousands_separator(tmp_path):
    assert rows_of(tmp_path, "id;p_max_mw\n1;1.250\n2;0,5")[0].number("p_max_mw") == 1250
    assert rows_of(tmp_path, "id;p_max_mw\n1;1,250\n2;0,5")[0].number("p_max_mw") == 1.25
    assert rows_of(tmp_path, "id,p_max_mw\n1,1.250")[0].number("p_max_mw") == 1.25
    with pytest.raises(FileError, match="line 2: p_max_mw is '1.250', which may mean 1.25 or 1250"):
        rows_of(tmp_path, "id;p_max_mw\n1;1.250")[0].number("p_max_mw")


def test_defaults_and_unused_columns(tmp_path):
    notices = []
    (row,) = rows_of(tmp_path, "id,p_max_mw,Fuel\n1,,gas", notices=notices)
    assert (row.number("p_max_mw", 5), row.yes_no("black_start", False), row.text("fuel")) == (
        5,
        False,
        "gas",
    )
    assert "'Fuel'" in notices[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no rows"),
        ("id,power\n1,2", "line 1: the header has no column p_max_mw"),
        ("id,p_max_mw,ID\n1,2,3", "line 1: there are two columns called id"),
        ("id,p_max_mw\n1,2,5", "line 2: has 3 cells under 2 headings"),
        ("id,p_max_mw\n1,nan", "line 2: p_max_mw is 'nan', which is not a number"),
        ("id,p_max_mw\n1,", "line 2: p_max_mw is empty"),
        ("id,p_max_mw\n#N/A,3", "line 2: id is '#N/A'"),
        ("id,p_max_mw\n1.5,2", "line 2: id is '1.5', which is not a whole number"),
        ('id,p_max_mw\n1,"2\n3,4\n', "line 2: a quotation mark is never closed"),
        ("PK\x03\x04", "is a zip archive or a workbook"),
    ],
)
def test_csv_faults(tmp_path, content, message):
    with pytest.raises(FileError, match=f"units.csv: {message}"):
        [(row.whole_number("id"), row.number("p_max_mw")) for row in rows_of(tmp_path, content)]


def test_files_that_cannot_be_read(tmp_path, monkeypatch):
    with pytest.raises(FileError, match="no such file"):
        read_text(tmp_path / "absent.m")
    with pytest.raises(FileError, match="is a folder"):
        read_case(tmp_path)
    (tmp_path / "net.p").write_bytes(b"\x80\x04" * 100)
    with pytest.raises(FileError, match="pickle"):
        read_case(tmp_path / "net.p")
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 100)
    with pytest.raises(FileError, match="larger than the limit"):
        read_text(tmp_path / "net.p")


def test_a_stray_byte_does_not_spoil_the_other_names(tmp_path):
    (tmp_path / "names.txt").write_bytes("Ñuñoa\n".encode() + b"\xa0\n")
    notices = []
    assert read_text(tmp_path / "names.txt", notices) == "Ñuñoa\n\ufffd\n"
    assert "line 2" in notices[0]
