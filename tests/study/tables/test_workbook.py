"""What is read from a workbook."""

import importlib
import sys
import warnings

import pytest
import xlsxwriter
from openpyxl.worksheet.table import Table

from krigopt_gpu.study.tables.workbooks import reading
from tests.study.tables.books import (
    HEADER,
    TRIALS,
    needs_libreoffice,
    read,
    save,
    sheet_with,
    through_libreoffice,
    values,
)


def written(path, *rows):
    """By XlsxWriter. A pair is a formula and the value to store for it."""
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            for at, cell in enumerate(row):
                sheet.write(
                    number, at, *([cell[0], None, cell[1]] if type(cell) is tuple else [cell])
                )
    return path


def test_the_table_is_found_among_the_sheets(path):
    sheet = sheet_with(["Notes on the heat"]).parent.create_sheet()
    for row in [["Oven"], [], [None, "Heat (°C)", "mix", "value"], [None, "160", "2", "#DIV/0!"]]:
        sheet.append(row)
    assert read(save(sheet, path)).rows == [([160, 1], {"value": None}, None)]
    sheet.parent.copy_worksheet(sheet)
    with pytest.raises(ValueError, match="each of the sheets"):
        read(save(sheet, path))


def test_the_total_row_of_an_excel_table_is_no_trial(path):
    sheet = sheet_with(HEADER, *TRIALS, ["All", 180, 2, 21])
    sheet.add_table(Table(displayName="Runs", ref="A1:D5", totalsRowCount=1))
    assert values(save(sheet, path)) == [5, 7, 9]


@pytest.mark.parametrize(
    "totals",
    [
        [None, ("=AVERAGE(B2:B4)", 180), 2, ("=SUM(D2:D4)", 21)],
        ["Best", 200, 2, ("=MAX($D$2:$D$4)", 9)],
        [None, "All", None, ("=D2+D3+D4", 21)],
        [None, None, 2, ("=SUM(Runs[value])", 21)],
        [None, ("=MEDIAN(B2:B4)", 180), 2],
        ["Total:", 180, 2, 21],
    ],
)
def test_nor_are_totals_that_were_made_by_hand(totals, path):
    with pytest.warns(UserWarning, match="row 5: it sums up other rows"):
        assert values(written(path, HEADER, *TRIALS, totals)) == [5, 7, 9]


@pytest.mark.parametrize(
    "trial",
    [
        [4, ("=AVERAGE(B2:B4)", 180), 2, 8],
        [4, ("=B4+10", 210), 2, ("=AVERAGE(E5:H5)", 8)],
        [4, 210, 2, ("=AVERAGE(Raw!D2:D9)+LOG10(1)", 8)],
        [4, 210, 2, ('=SUMIF(F:F,"D2:D4",G:G)', 8)],
    ],
)
def test_other_formulas_count_with_their_values(trial, path):
    assert values(written(path, HEADER, *TRIALS, trial)) == [5, 7, 9, 8]


@pytest.mark.parametrize("column", ["heat", "mix", "value", "value_sem", "status"])
@pytest.mark.parametrize("library", ["openpyxl", "XlsxWriter"])
def test_a_formula_that_was_never_computed_is_refused(library, column, path):
    header, row = [*HEADER, "value_sem", "status", "other"], [*TRIALS[0], 0.1, "ok", "=1"]
    row[header.index(column)] = "=1+1"
    save(sheet_with(header, row), path) if library == "openpyxl" else written(path, header, row)
    with pytest.raises(ValueError, match=f"row 2, column '{column}': the formula was never comp"):
        read(path)


def test_a_first_row_of_such_formulas_is_no_row_of_units(path):
    with pytest.raises(ValueError, match="never computed"):
        read(written(path, HEADER, [1, "=F2", None, "=G2"], *TRIALS))


def test_so_is_each_cell_of_an_array_formula(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([[*HEADER, "status"], [*TRIALS[0], "failed"], TRIALS[1][:3]]):
            sheet.write_row(number, 0, row)
        sheet.write_array_formula("D2:D3", "{=B2:B3/10}")
    with pytest.raises(ValueError, match="row 3, column 'value': the formula was never computed"):
        read(path)


def test_a_computed_zero_is_a_result_and_a_doubtful_one_is_named(path):
    row = '<row r="2"><c r="B2"><v>9</v></c><c><v>2</v></c><c><f>B2-9</f><v>0</v></c></row>'
    assert values(save(sheet_with(HEADER), path, row, [(' fullCalcOnLoad="1"', "")])) == [0]
    with pytest.warns(UserWarning, match="row 3: the 0 under 'value' may stand for a formula"):
        assert values(written(path, HEADER, [1, 9, 2, ("=4", 4)], [2, 8, 2, "=0"])) == [4, 0]


@needs_libreoffice
def test_zeros_that_libreoffice_saved_without_computing_are_no_silent_results(path, tmp_path):
    written(path, HEADER, [1, 9, 2, "=B2"], [2, 8, 2, "=B3"])
    (copy,) = through_libreoffice([path], tmp_path / "saved", recalculate=False)
    with warnings.catch_warnings(record=True, action="always") as said:
        found = values(copy)
    assert found == [9, 8] or "Ctrl+Shift+F9" in str(said[0].message)


def test_a_formula_that_shows_nothing_is_under_way_unless_the_status_says_otherwise(path):
    rows = "".join(
        f'<row r="{at}"><c r="D{at}" t="str"><f>""</f><v></v></c></row>' for at in (2, 3, 4)
    )
    rows = rows.replace('<c r="D2"', '<c r="B2"><v>1</v></c><c><v>2</v></c><c r="D2"')
    rows = rows.replace('<c r="D3"', '<c t="str"><v>ok</v></c><c><v>3</v></c><c><v>2</v></c><c')
    earlier = read(save(sheet_with(["status", *HEADER[1:]]), path, rows))
    assert (earlier.under_way, earlier.rows) == ([[1, 1]], [([3, 1], {"value": None}, None)])


def test_formulas_below_the_last_trial_are_no_trials(path):
    waiting = [[4, None, None, each] for each in ("=E5", ("=1/E6", "#DIV/0!"), ("=100-E7", 100))]
    with pytest.warns(UserWarning, match="row 7: a formula shows a result, but there are no sett"):
        earlier = read(written(path, HEADER, *TRIALS, *waiting))
    assert (len(earlier.rows), earlier.under_way) == (3, [])


@pytest.mark.parametrize("limit", ["MOST_UNPACKED_BYTES", "MOST_CELLS"])
def test_a_workbook_past_a_limit_is_refused(limit, path, monkeypatch):
    monkeypatch.setattr(reading, limit, 8)
    with pytest.raises(ValueError, match="larger than the limits"):
        read(save(sheet_with(HEADER, *TRIALS), path))


def test_a_missing_extra_is_reported_with_its_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        importlib.reload(sys.modules[reading.__package__])
