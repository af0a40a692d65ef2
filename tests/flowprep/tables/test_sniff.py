import gzip

import pyarrow as pa
import pytest

from flowprep._base.errors import FlowError
from flowprep._tables.tasks import sample
from support.tables import HEADER, as_text, scan_source, trips

ROWS = trips()
TEXT = as_text(ROWS)
SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "UTF-32": TEXT.encode("utf-32"),
    "cp1252": TEXT.encode("cp1252"),
    "CRLF": as_text(ROWS, ending="\r\n"),
    "CR": as_text(ROWS, ending="\r"),
    "CRCRLF": as_text(ROWS, ending="\r\r\n"),
    "no last line break": TEXT.strip(),
    "DOS end mark": TEXT + "\x1a",
    "tabs in UTF-16": as_text(ROWS, "\t", "\r\n").encode("utf-16"),
    "semicolons": as_text(ROWS, ";"),
    "bars": as_text(ROWS, "|"),
    "all quoted": '"' + as_text(ROWS, '","', '"\n"')[:-1],
    "quoted after spaces": '"' + as_text(ROWS, '", "', '"\n"')[:-1],
    "title": "Trips, May 2024\n\n" + TEXT,
    "title from a spreadsheet": "Trips,,,\nExported,2024-06-01,,\n,,,\n" + TEXT,
    "comments": "# made by a tool, version 2\n# rows: 40\n" + TEXT,
    "sep line": "sep=;\n" + as_text(ROWS, ";"),
    "blank lines first": "\n\n" + TEXT,
    "delimiter after the header": TEXT.replace("station", "station,"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_saved_another_way_gives_the_same_rows(files, way):
    source = files.source(SAVED[way])
    assert source.dialect.header == tuple(HEADER)
    for block_size in (150, 1 << 20):
        read = scan_source(source, block_size)
        assert (read.rows, read.malformed) == (ROWS, [])


@pytest.mark.parametrize(
    ("encoding", "stations"),
    [
        ("gbk", ["地铁入站", "地铁出站", "巴士"]),
        ("gbk", ["布吉", "深圳北站", "老街"]),
        ("cp932", ["新宿駅", "しぶや", "東京テレポート"]),
        ("cp949", ["강남역", "서울역", "홍대입구", "을지로입구"]),
        ("cp950", ["捷運市政府站", "臺北車站", "中山國小"]),
        ("cp1251", ["Площадь Революции", "Охотный ряд", "Киевская"]),
        ("gbk", ["布吉", "草埔", "岗厦"]),
        ("cp932", ["品川", "池袋"]),
        ("cp949", ["강남", "서울역"]),
        ("cp950", ["西門"]),
        ("cp1251", ["вход", "Сокол"]),
        ("cp1252", ["Töölöntori"]),
        ("cp1252", ["São João", "Conceição", "Größe"]),
    ],
)
def test_legacy_encodings_are_found(files, encoding, stations):
    rows = trips(stations=stations)
    assert files.read(as_text(rows).encode(encoding), block_size=333).rows == rows


def test_a_first_accent_late_in_the_file_sets_the_encoding(files):
    rows = trips(9000, ["Main St"]) + trips(1, ["Zócalo"])
    assert files.read(as_text(rows).encode("cp1252")).rows == rows


def test_the_user_can_name_the_encoding(files):
    rows = trips(stations=["Łódź"])
    assert files.read(gzip.compress(as_text(rows).encode("cp1250")), encoding="cp1250").rows == rows
    with pytest.raises(FlowError, match="--encoding klingon is not known"):
        files.read(TEXT, encoding="klingon")


@pytest.mark.parametrize("header", [HEADER, None])
@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_decimal_commas(files, header, delimiter):
    source = files.source(as_text(ROWS, delimiter, header=header).replace(".", ","))
    assert scan_source(source, wanted={2: pa.float64()}).rows == [[float(row[2])] for row in ROWS]


@pytest.mark.parametrize(
    ("text", "header", "first"),
    [
        (
            "37.7 -122.3 0 1213084687\n37.8 -122.4 1 1213084659\n",
            None,
            ["37.7", "-122.3", "0", "1213084687"],
        ),
        ("lat    lon\n 37.7  -122.3\n  7.8    -2.4 \n", ("lat", "lon"), ["37.7", "-122.3"]),
        ("# lat lon\n37,7 -122,3\n37,8 -122,4\n", ("lat", "lon"), ["37,7", "-122,3"]),
        ("1,2008-02-02 15:36:08,116.5\n", None, ["1", "2008-02-02 15:36:08", "116.5"]),
        ("NA,a,2.5,1\n2024-05-01,b,2.5,1\n2024-05-01,c,2.5,1\n", None, ["NA", "a", "2.5", "1"]),
        ("time\n2024-05-01 08:00\n2024-05-01 09:00\n", ("time",), ["2024-05-01 08:00"]),
        ("2024-05-01 08:00\n2024-05-01 09:00\n", None, ["2024-05-01 08:00"]),
        (
            "from,to\nMain St 1,Oak St 2\nOak St 2,Elm St 3\n",
            ("from", "to"),
            ["Main St 1", "Oak St 2"],
        ),
        (
            "time,1,2\n2024-05-01,5,6\n2024-05-02,7,8\n",
            ("time", "1", "2"),
            ["2024-05-01", "5", "6"],
        ),
        ("n,tags\n1,a;b\n2,c;d\n3,e;f\n", ("n", "tags"), ["1", "a;b"]),
        (
            "Days, 2024\ndate,name\n2024-01-01,New Year\n",
            ("date", "name"),
            ["2024-01-01", "New Year"],
        ),
        ('"start\ntime",n\n2024-05-01,1\n', ("start\ntime", "n"), ["2024-05-01", "1"]),
        ('"x","y"\n"1",2.5,3\n"2",2.5,4\n', ("", "x", "y"), ["1", "2.5", "3"]),
        ("x,y\n1,2,,\n3,4,,\n", ("x", "y", "", ""), ["1", "2", None, None]),
        ("x,y,note\n" + "1,2\n" * 6 + "3,4,late\n", ("x", "y", "note"), ["1", "2", None]),
    ],
)
def test_header_and_delimiter(files, text, header, first):
    source = files.source(text)
    assert source.dialect.header == header
    assert [column[0].as_py() for column in sample(source).columns] == first


def test_a_fragment_above_rows_without_a_header_is_counted(files):
    read = files.read("St,1985\n" + as_text(ROWS, header=None))
    assert (read.rows, [row[0] for row in read.malformed]) == (ROWS, [1])


def test_a_header_that_fits_no_row_is_refused(files):
    with pytest.raises(FlowError, match="names 4 columns, but the rows below it have 5"):
        files.source(TEXT.replace(".", ","))


@pytest.mark.parametrize(
    ("name", "has_header", "width", "rows", "malformed"),
    [
        ("formats/divvy-damaged-fragment.csv", False, 12, 3792, 2),
        ("formats/porto-train-1k.csv", True, 9, 999, 0),
        ("sf/weather-daily.csv", True, 7, 38363, 0),
    ],
)
def test_real_files(files, real_data, name, has_header, width, rows, malformed):
    (source,) = files.open(real_data / name)
    read = scan_source(source, 200_000, {0: None})
    assert (source.dialect.header is not None, source.dialect.width) == (has_header, width)
    assert (len(read.rows), len(read.malformed)) == (rows, malformed)
