"""A map as people save it gives the clean file's map, and a faulty one a message with its place."""

import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from saddlepath import ModelError
from saddlepath.models.regions import Geography, random_map
from saddlepath.runners.economies.regions.map_file import read_map

CLEAN = """region,x,y,labour,lag,subsidy
Zürich,0,0,2100,0,0
NA,-3,4,1.5,0.25,0.1
01,4.5,-6,1,0.4,0.2
"""
NAMES = ("Zürich", "NA", "01")
HOURS = [[0, 5, 7.5], [5, 0, 12.5], [7.5, 12.5, 0]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
PLACELESS = "region,labour,lag,subsidy\nZürich,2100,0,0\nNA,1.5,0.25,0.1\n01,1,0.4,0.2\n"
MATRIX = """region,labour,lag,subsidy,01,Zürich,NA
Zürich,2100,0,0,7.5,0,5
NA,1.5,0.25,0.1,12.5,5,0
01,1,0.4,0.2,0,7.5,12.5
"""
TIMES = (
    "Hours by car\n,NA,01,Zürich,Oslo\n01,12.5,,7.5,9\nZürich,5,7.5,,9\nNA,,12.5,5,9\nOslo,9,9,9,\n"
)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="map.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def workbook(path, formats=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for (title, cell), shown in (formats or {}).items():
        book[title][cell].number_format = shown
    book.save(path)
    return path


def rows_of(text):
    return [line.split(",") for line in text.splitlines()]


def assert_clean(found):
    assert found.names == NAMES
    assert found.labour.tolist() == [2100, 1.5, 1]
    assert found.capital_lag.tolist() == found.blueprint_lag.tolist() == [0, 0.25, 0.4]
    assert found.subsidy.tolist() == [0, 0.1, 0.2]
    assert found.hours.tolist() == HOURS


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"]},
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "decimal commas": GERMAN,
    "semicolons with points": CLEAN.replace(",", ";"),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"') + '"',
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "windows": "sep=;\r\n" + GERMAN.replace("\n", ";;\r\n"),
    "headings": CLEAN.replace("region,x,y,labour,lag", "REGION,X (hours),Y, Labor ,Lag"),
    "column order": "\n".join(",".join(["note", *row[::-1]]) for row in rows_of(CLEAN)),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n"),
    "title and source": f"Europe, by region; 2020\n\n{CLEAN}\nSource: Eurostat, own figures\n",
    "percent": CLEAN.replace("0.25,0.1", "25%,10 %"),
    "percent in the heading": CLEAN.replace("subsidy", "subsidy (%)")
    .replace(",0.1\n", ",10\n")
    .replace(",0.2\n", ",20%\n"),
    "thousands": CLEAN.replace("2100", '"2,100"'),
    "german thousands": GERMAN.replace("2100", "2.100"),
    "spaced thousands": GERMAN.replace("2100", "2\u202f100,0"),
    "signs": CLEAN.replace("-3", "\N{MINUS SIGN}3").replace("-6", "(6)").replace("2100", "2.1E+03"),
    "matrix": MATRIX,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_gives_the_clean_map(saved, form):
    assert_clean(read_map(saved(FORMS[form])))


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    rows = [
        ["Europe"],
        [],
        [None, "Region", "X", "Y", "Labour", "Lag", "Subsidy (%)"],
        [None, "Zürich", 0, 0, 2100, 0, 0, None, "capital"],
        [None, "NA", -3, 4, "1,5", 0.25, 10],
        [None, 1, 4.5, -6, 1, "40%", 0.2],
    ]
    formats = {("map", "B6"): "00", ("map", "G6"): "0%"}
    assert_clean(read_map(workbook(tmp_path / "map.xlsx", formats, notes=[["by us"]], map=rows)))


@pytest.mark.parametrize("times", [TIMES, ",Zürich,NA,01\nZürich\nNA,5\n01,7.5,12.5\n"])
def test_travel_times_may_stand_in_another_file_or_sheet(saved, tmp_path, times):
    found = read_map(saved(PLACELESS), saved(times, "times.csv"))
    assert_clean(found)
    assert found.xy is None
    book = workbook(tmp_path / "map.xlsx", times=rows_of(times), map=rows_of(PLACELESS))
    assert_clean(read_map(book))


def test_travel_times_run_from_row_to_column_and_outrank_coordinates(saved):
    found = read_map(saved(CLEAN), saved(TIMES.replace("NA,,12.5,5", "NA,,12.5,6"), "times.csv"))
    assert (found.hours[1, 0], found.hours[0, 1]) == (6, 5)
    assert found.xy[1].tolist() == [-3, 4]


def test_the_start_may_be_two_lags_or_two_observations(saved):
    text = "region,x,y,labour,subsidy,{}\na,0,0,1,0,0.5,20%\n"
    found = read_map(saved(text.format("Capital lag,Blueprint lag")))
    assert (found.capital_lag[0], found.blueprint_lag[0], found.gdp_per_worker) == (0.5, 0.2, None)
    found = read_map(saved(text.format("GDP per worker,Investment share")))
    assert (found.gdp_per_worker[0], found.investment_share[0]) == (0.5, 0.2)


@settings(max_examples=25)
@given(
    st.integers(1, 12), st.integers(0, 99), st.sampled_from([",.", ";,", "\t.", "\t,"]), st.data()
)
def test_a_written_map_reads_back(tmp_path_factory, count, seed, form, data):
    made, (delimiter, mark) = random_map(count, seed), form
    numbers = np.column_stack([made.xy, made.labour, made.capital_lag, made.subsidy])
    rows = rows_of(CLEAN)[:1] + [
        [name, *(f"{number:.4f}".replace(".", mark) for number in row)]
        for name, row in zip(made.names, numbers, strict=True)
    ]
    order = data.draw(st.permutations(range(6)))
    path = tmp_path_factory.mktemp("map") / "map.csv"
    path.write_text("\n".join(delimiter.join(row[i] for i in order) for row in rows))
    found = read_map(path)
    assert found.names == made.names
    for name in ("hours", "labour", "capital_lag", "subsidy"):
        assert (getattr(found, name) == getattr(made, name)).all()


FAULTS = [
    (CLEAN.replace("1.5", ""), "row 3, column D (labour): the value is missing"),
    (CLEAN.replace(",0.4,0.2", ""), "row 4, column F (subsidy): the value is missing"),
    (CLEAN.replace("1.5", "n/a"), "row 3, column D (labour): 'n/a' is not a number"),
    (CLEAN.replace("1.5", "0"), "row 3, column D (labour): the value must be above 0"),
    (CLEAN.replace("1.5", "1e999"), "row 3, column D (labour): the value must be above 0"),
    (CLEAN.replace("0.1", "10"), "row 3, column F (subsidy): the value must be a rate"),
    (CLEAN.replace("0.25", "25"), "row 3, column E (lag): the value must be in log points"),
    (CLEAN.replace("1.5", "1,5"), "row 3, column G: '0.1' stands under no heading"),
    ("region;x;y;labour;lag;subsidy\na;0;0;2.100;0;0", "(labour): '2.100' may mean 2.100 or 2100"),
    (GERMAN.replace("4,5", "4.500"), "row 4, column B (x): '4.500' may mean"),
    (CLEAN.replace("01,", "na,"), "row 4, column A (region): 'na' is already in row 3"),
    (CLEAN.replace("NA", ""), "row 3, column A (region): the name is missing"),
    (CLEAN + "Total,1,1,2102.5,1,0.3", "row 5, column A (region): 'Total' is no region"),
    (CLEAN.replace("lag", "Labor"), "row 1, column E: 'Labor' is already in this row"),
    (CLEAN.replace("subsidy", "aid"), "row 1: the column 'subsidy' is missing"),
    (CLEAN.replace("lag", "gap"), "the column 'lag' is missing"),
    (CLEAN.replace("lag", "capital lag"), "the column 'blueprint_lag' is missing"),
    (CLEAN.replace("lag", "lag,capital lag"), "column F (capital lag): give only one of"),
    (CLEAN.replace(",x,", ",x (km),"), "row 1, column B (x (km)): coordinates must be in hours"),
    (PLACELESS, "Give x and y in hours, or a matrix of travel times"),
    (MATRIX.replace(",01,", ",1,"), "row 1: the column of travel times to '01' is missing"),
    (MATRIX.replace("12.5,5", ",5"), "row 3, column E (01): the value is missing"),
    (MATRIX.replace("12.5,5", "-1,5"), "row 3, column E (01): the value must be at least 0"),
    (CLEAN.splitlines()[0], "has no regions under row 1"),
    ("", "has no header row"),
    ('"' + 200_000 * "a", "has no header row"),
    (b"\xd0\xcf\x11\xe0", "is an old or a locked workbook"),
    (b"PK\x03\x04 and no more", "cannot be read as a workbook"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=[words for _, words in FAULTS])
def test_a_fault_is_named_with_its_place(saved, content, message):
    with pytest.raises(ModelError, match=re.escape(message)):
        read_map(saved(content))


def test_faults_across_files_and_sheets(saved, tmp_path):
    for text, times, message in [
        (MATRIX, TIMES, "hold travel times. Keep one"),
        (PLACELESS, "a,b\n1,2", "has no header row with the regions Zürich, NA, 01"),
        (PLACELESS, TIMES.replace("\nNA,", "\nBern,"), "column A: this column has no row for 'NA'"),
        (PLACELESS, TIMES.replace("\nOslo", "\nNA"), "row 6, column A: 'NA' is already in row 5"),
    ]:
        with pytest.raises(ModelError, match=message):
            read_map(saved(text), saved(times, "times.csv"))
    with pytest.raises(ModelError, match="sheet 'old' and .* sheet 'new' hold a map"):
        read_map(workbook(tmp_path / "two.xlsx", old=rows_of(CLEAN), new=rows_of(CLEAN)))
    with pytest.raises(ModelError, match="Cannot read"):
        read_map(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"names": "aa"}, "each name only once"),
        ({"xy": None}, "needs coordinates"),
        ({"gdp_per_worker": 1}, "Give both"),
        ({"labour": [1, 2, 3]}, "labour must have the shape"),
        ({"labour": [1, -1]}, "labour of region b must be above 0"),
    ],
)
def test_a_map_made_in_python_is_checked_too(change, message):
    with pytest.raises(ModelError, match=message):
        Geography(**{"names": "ab", "labour": 1, "xy": [[0, 0], [3, 4]], **change})


def test_a_generated_map_depends_on_its_seed_alone():
    assert (random_map(30, seed=1).hours == random_map(30, seed=1).hours).all()
    assert (random_map(30, seed=1).hours != random_map(30, seed=2).hours).any()
