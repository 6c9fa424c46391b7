"""New rows in a workbook: where they go, how they look, and that nothing else changes."""

import random
import warnings

import openpyxl
import pytest
import xlsxwriter
from openpyxl.formatting.rule import CellIsRule
from openpyxl.styles import Font, Protection
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.worksheet.table import Table

from tests.study.tables.books import (
    HEADER,
    POINTS,
    TRIALS,
    append,
    members,
    needs_libreoffice,
    read,
    save,
    sheet_with,
    through_libreoffice,
    values,
)

SHEET = "xl/worksheets/sheet1.xml"
NEW = [(170.25, "=1+1", "pending"), (190, 2, "pending")]


def filled_down(formula, shown='t="str"><f {}<v></v>'):
    """D5:D8 as Excel stores them: only the first cell has the text."""
    texts = [f't="shared" ref="D5:D8" si="0">{formula}</f>', *['t="shared" si="0"/>'] * 3]
    cells = (
        f'<row r="{n}"><c r="D{n}" {shown.format(f)}</c></row>' for n, f in enumerate(texts, 5)
    )
    return "".join(cells)


def assert_refused(path, words):
    before = {each: each.read_bytes() for each in path.parent.iterdir()}
    with pytest.raises(ValueError, match=f"is left as it is, because {words}"):
        append(path)
    assert {each: each.read_bytes() for each in path.parent.iterdir()} == before


def test_only_the_sheet_changes_no_formula_is_written_and_a_copy_is_kept(path):
    old = save(sheet_with(HEADER, *TRIALS), path).read_bytes()
    before, sheet = members(path), append(path)
    assert [name for name in before if before[name] != members(path)[name]] == [SHEET]
    assert [row[1:] for row in sheet.values][4:] == NEW
    assert sheet["C5"].data_type == "s"
    assert path.with_name("t.before-append.xlsx").read_bytes() == old


def test_a_missing_workbook_is_begun_and_another_format_is_not(path):
    assert list(append(path).values) == [("heat", "mix", "value"), *NEW]
    with pytest.raises(ValueError, match=r"\.ods files cannot be written"):
        append(path.with_suffix(".ods"))
    assert list(path.parent.iterdir()) == [path]


def test_a_formula_that_was_filled_down_stays_and_waits(path):
    sheet = append(save(sheet_with(HEADER, *TRIALS), path, filled_down('IF(E5="","",E5/F5)')))
    assert (sheet["B5"].value, sheet["D5"].value) == (170.25, '=IF(E5="","",E5/F5)')
    assert (values(path), len(read(path).under_way)) == ([5, 7, 9], 2)
    assert [cell.value for cell in append(path, POINTS * 2)["D"]][-2:] == ["pending"] * 2


@pytest.mark.parametrize(
    "rows",
    [
        filled_down('IF(B5="","",E5/F5)'),
        filled_down('IF(COUNT(A5:C5),E5,"")'),
        filled_down("G5").replace("</row>", '<c r="G5" t="str"><f>T(C5)</f><v/></c></row>', 1),
        filled_down("E5*2", "><f {}<v>0</v>"),
        filled_down("E5/F5", 't="e"><f {}<v>#DIV/0!</v>'),
        filled_down('IF(E5="","",E5)', "><f {}"),
    ],
)
def test_one_that_could_pass_for_a_result_needs_a_status_column(rows, path):
    assert_refused(
        save(sheet_with(HEADER, *TRIALS), path, rows), "the formula for 'value' in row 5"
    )
    sheet = sheet_with([*HEADER, "out", "in", "ratio", "status"], *TRIALS)
    assert append(save(sheet, path, rows))["H5"].value == "pending"
    assert (values(path), len(read(path).under_way)) == ([5, 7, 9], 2)


def test_a_setting_is_found_in_a_formula_by_its_title_too(path):
    rows = filled_down("""IF(Runs[[#This Row],[heat '[C']]]="","",E5)""")
    sheet = sheet_with(["run", "heat [C]", "mix", "value"], *TRIALS)
    assert_refused(save(sheet, path, rows), "the formula for 'value' in row 5")


def test_a_status_that_is_a_formula_may_say_so_itself(path):
    status = '<c r="F5" t="str"><f>IF(E5="","pending","ok")</f><v>pending</v></c></row>'
    rows = filled_down("E5*2", "><f {}<v>0</v>").replace("</row>", status, 1)
    append(save(sheet_with([*HEADER, "raw", "status"], *TRIALS), path, rows), POINTS[:1])
    assert (values(path), len(read(path).under_way)) == ([5, 7, 9], 1)


def test_rows_that_were_only_numbered_are_filled_and_a_note_is_passed(path):
    sheet = append(save(sheet_with(HEADER, *TRIALS, [4], [5], [6], ["Weighed by Ann"]), path))
    assert list(sheet.values)[4:6] == [(4, *NEW[0]), (5, *NEW[1])]
    assert list(append(path).values)[7:] == [("Weighed by Ann", *[None] * 3)] + [
        (None, *row) for row in NEW
    ]


def test_what_is_in_the_way_refuses_the_rows(path):
    def table(name, ref, **options):
        return lambda sheet: sheet.add_table(Table(displayName=name, ref=ref, **options))

    def cells(**given):
        return lambda sheet: [sheet.__setitem__(*pair) for pair in given.items()]

    for changes, words in [
        ([lambda sheet: sheet.merge_cells("A6:B6")], "the cell B6 is merged"),
        ([table("Runs", "A1:D6", totalsRowCount=1)], "the cell B6 is in the table's total row"),
        ([cells(C6=" ")], "the cell C6 holds a formula or a value"),
        ([cells(A6="Total", D6=21)], "row 6 holds totals"),
        ([cells(D6="=SUM(D2:D5)")], "row 6 holds totals"),
        ([table("Runs", "A1:D4"), cells(A6="7"), table("Next", "A6:A7")], "the table cannot grow"),
    ]:
        sheet = sheet_with(HEADER, *TRIALS)
        for change in changes:
            change(sheet)
        assert_refused(save(sheet, path), words)
    blank = '<row r="5"><c r="B5" t="str"><f>""</f><v></v></c></row>'
    assert_refused(save(sheet_with(HEADER, *TRIALS), path, blank), "the cell B5 holds a formula")


def test_the_table_grows_with_its_filter_and_its_calculated_columns(path):
    with xlsxwriter.Workbook(path) as book:
        columns = [{"header": each} for each in HEADER] + [{"formula": "=[@heat]*2"}]
        book.add_worksheet().add_table(
            "A1:E4", {"name": "Runs", "data": TRIALS, "columns": columns}
        )
    sheet = append(path)
    assert (sheet.tables["Runs"].ref, sheet.tables["Runs"].autoFilter.ref) == ("A1:E6", "A1:E6")
    assert sheet["E6"].value == sheet["E2"].value == "=[[#This Row],heat]*2"


def test_a_table_of_settings_grows_by_a_column_for_the_results(path):
    sheet = sheet_with(["heat", "mix"], [160, 2])
    sheet.add_table(Table(displayName="Runs", ref="A1:B2"))
    table = (sheet := append(save(sheet, path))).tables["Runs"]
    assert (table.ref, table.column_names) == ("A1:C4", ["heat", "mix", "value"])
    assert list(sheet.values)[1:] == [(160, 2, "pending"), *NEW]


def test_new_cells_take_the_formats_and_the_rules_of_their_columns(path):
    sheet = sheet_with(HEADER, *TRIALS)
    for cell in sheet["B"][1:]:
        cell.number_format = "0.00"
    sheet["C4"].font = sheet["B6"].font = Font(bold=True)
    sheet.column_dimensions["B"].number_format = "0"
    sheet.column_dimensions["D"].protection = Protection(locked=False)
    sheet.conditional_formatting.add("D2:D4", CellIsRule(">", [8], font=Font(bold=True)))
    sheet.add_data_validation(DataValidation("decimal", sqref="B2:B4 C4"))
    sheet.auto_filter.ref, sheet.row_dimensions[5].hidden = "A1:D4", True
    sheet = append(save(sheet, path))
    assert (sheet["B5"].number_format, sheet["C5"].font.b, sheet["B6"].font.b) == ("0.00", 0, 1)
    assert (sheet["D5"].protection.locked, sheet.row_dimensions[5].hidden) == (False, False)
    assert [str(each.sqref) for each in sheet.conditional_formatting] == ["D2:D6"]
    assert str(sheet.data_validations.dataValidation[0].sqref) == "B2:B6 C4"
    assert sheet.auto_filter.ref == "A1:D6"


def test_on_a_protected_sheet_they_are_as_open_as_their_column(path):
    sheet = sheet_with(HEADER, *TRIALS)
    for cell in sheet["D"]:
        cell.number_format = "0.00"
    sheet.column_dimensions["D"].protection, sheet.protection.sheet = Protection(locked=False), True
    assert not append(save(sheet, path))["D5"].protection.locked


def test_the_xml_keeps_its_prefixes_and_its_text(path):
    declared = '<x:worksheet xmlns:mc="m" xmlns:ac="a" mc:Ignorable="ac" xmlns:x='
    tags = ["sheetData", "row", "c", "v", "is", "t"]
    changes = [
        (f"<{a}{tag}{b}", f"<{a}x:{tag}{b}") for tag in tags for a in ("", "/") for b in " >"
    ]
    changes += [("<worksheet xmlns=", declared), ("</worksheet", "</x:worksheet"), ("§", "&#13;")]
    save(sheet_with(["a§b", *HEADER[1:]], *TRIALS), path, changes=changes)
    sheet = append(path)
    assert (sheet["A1"].value, sheet["B6"].value) == ("a\rb", 190)
    assert declared.encode() in members(path)[SHEET]


def test_excel_is_told_to_compute_anew_and_an_open_file_is_named(path):
    save(sheet_with(HEADER, *TRIALS), path, changes=[(' fullCalcOnLoad="1"', "")])
    path.with_name("~$t.xlsx").touch()
    with pytest.warns(UserWarning, match="seems to be open"):
        assert append(path).parent.calculation.calcId == 0


def generate(path, seed):
    """A lab's workbook with some of the usual features, written by either library."""
    rng, cells = random.Random(seed), {}
    top, left, count, spare = (rng.randrange(n) for n in (3, 3, 6, 5))
    header = [*HEADER, "raw", *["status"] * rng.randrange(2)]
    rng.shuffle(header)
    at = {title: left + place for place, title in enumerate(header)}
    letter = {title: openpyxl.utils.get_column_letter(at[title] + 1) for title in at}
    formula = rng.choice([None, None, '=IF({raw}="","",{raw}/2)', "={raw}/2", "={raw}+{heat}"])
    has_table, has_totals, is_numbered = (rng.random() < 0.4 for _ in range(3))
    cells |= {(top, at[title]): title for title in header}
    for row in range(top + 1, top + 1 + count + spare):
        given = {"run": row} if is_numbered else {}
        if row <= top + count:
            given |= {"heat": rng.uniform(0, 300), "mix": 2, "raw": row, "value": rng.random()}
        if formula and (row > top + count or rng.random() < 0.1):
            given["value"] = formula.format(**{t: f"{letter[t]}{row + 1}" for t in letter})
        cells |= {(row, at[title]): value for title, value in given.items()}
    end = top + max(1, count + spare * rng.randrange(2))
    if has_totals:
        end = top + max(2, count + spare) + 1
        cells[end, at["value"]] = f"=SUM({letter['value']}{top + 2}:{letter['value']}{end})"
    cells[rng.randrange(12), 10] = rng.choice([" a <note> ", "=1+1", True])
    cells[20, 11] = f"=COUNT({letter['heat']}:{letter['heat']})"
    if seed % 2:
        sheet = sheet_with()
        for (row, column), value in cells.items():
            sheet.cell(row + 1, column + 1, value).font = Font(bold=rng.random() < 0.3)
        if has_table:
            ref = f"{letter[header[0]]}{top + 1}:{letter[header[-1]]}{end + 1}"
            sheet.add_table(Table(displayName="Runs", ref=ref, totalsRowCount=int(has_totals)))
        return save(sheet, path)
    with xlsxwriter.Workbook(path) as book:
        sheet, chart = book.add_worksheet(), book.add_chart({"type": "line"})
        chart.add_series({"values": ["Sheet1", top + 1, at["value"], end, at["value"]]})
        sheet.insert_chart("N2", chart)
        sheet.write_comment(top, left, "A comment")
        if has_table:
            options = {"columns": [{"header": each} for each in header], "total_row": has_totals}
            sheet.add_table(top, left, end, left + len(header) - 1, options)
        for (row, column), value in cells.items():
            sheet.write(row, column, value)
    return path


def contents(path):
    """Each cell that holds anything, with its formula, its value and its looks."""
    sheets = [openpyxl.load_workbook(path, data_only=each).active for each in (False, True)]
    return {
        cell.coordinate: (cell.value, sheets[1][cell.coordinate].value, cell.style_id)
        for row in sheets[0].rows
        for cell in row
        if cell.value is not None
    }


def appended_safely(path):
    """Whether the rows were taken. If they were not, the file is as it was."""
    raw, parts, cells = path.read_bytes(), members(path), contents(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            before = read(path)
            append(path)
            after = read(path)
    except ValueError:
        assert path.read_bytes() == raw
        return False
    assert contents(path).items() > cells.items()
    assert (after.rows, after.under_way[-2:]) == (before.rows, [[170.25, 0], [190, 1]])
    ours = ("xl/worksheets/sheet", "xl/tables/", "xl/workbook.xml")
    assert all(new == parts[name] or name.startswith(ours) for name, new in members(path).items())
    assert members(path).keys() == parts.keys()
    return True


def test_every_earlier_cell_of_a_generated_workbook_is_unchanged(tmp_path):
    taken = [appended_safely(generate(tmp_path / f"{seed}.xlsx", seed)) for seed in range(100)]
    assert 50 < sum(taken) < 100


@needs_libreoffice
def test_libreoffice_writes_what_we_append_to_and_computes_what_we_wrote(tmp_path):
    ours = [generate(tmp_path / f"{seed}.xlsx", seed) for seed in range(24)]
    theirs = through_libreoffice(ours, tmp_path / "first")
    theirs = [path.rename(path.with_stem(f"their {path.stem}")) for path in theirs]
    longer = [path for path in ours + theirs if appended_safely(path)]
    assert len(set(longer) & set(theirs)) > 12
    for path, opened in zip(longer, through_libreoffice(longer, tmp_path / "second"), strict=True):
        with warnings.catch_warnings(action="ignore"):
            written, computed = read(path), read(opened)
        assert computed.under_way == written.under_way, path
        results = [row.outputs["value"] for row in written.rows]
        assert [row.outputs["value"] for row in computed.rows] == pytest.approx(results)
        assert contents(opened)["L21"][1] == len(written.rows) + len(written.under_way), path
