"""From the bytes of an Excel workbook to the sheet that holds the table."""

from collections.abc import Iterable, Sequence

from bayesqq import _checks as checks
from bayesqq._errors import InputError, listed, warn
from bayesqq._table.files.sheet import Sheet

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    return content.startswith((_XLSX, _XLS))


def find_sheet(content: bytes, source: str, expected: Sequence[str], wanted: str | int | None) -> Sheet:
    sheets = _sheets(content, source)
    names = [sheet.name for sheet in sheets]
    if wanted is None:
        sheet = _likeliest([sheet for sheet in sheets if sheet.rows or sheet.formulas], source, expected)
    elif not isinstance(wanted, str) and checks.whole("sheet", wanted, least=0) < len(sheets):
        sheet = sheets[wanted]
    else:
        sheet = sheets[names.index(checks.choice("sheet", str(wanted), names))]
    if len({line for line, _ in sheet.formulas} - set(sheet.rows)) > len(sheet.rows):  # most rows hold nothing else
        raise InputError(f"The sheet {sheet.name!r} of {source} {unstored(sheet.formulas.values())}")
    return sheet


def unstored(addresses: Iterable[str]) -> str:
    """The end of a message about formulas."""
    return (
        f"has formulas with no stored value, in {listed(addresses, 4)}. Open the workbook in a spreadsheet program, "
        "recalculate it and save it, or write values in place of the formulas."
    )


def _sheets(content: bytes, source: str) -> list[Sheet]:
    if content.startswith(_XLSX):
        from bayesqq._table.files.xlsx import read_sheets
    else:
        from bayesqq._table.files.xls import read_sheets
    try:
        return read_sheets(content)
    except Exception as error:
        raise InputError(
            f"{source} is damaged, has a password, or is not an Excel workbook ({error}). Save it again as xlsx or CSV."
        ) from None


def _likeliest(sheets: list[Sheet], source: str, expected: Sequence[str]) -> Sheet:
    if not sheets:
        return Sheet()
    merits = [(sheet.holds(expected), sheet.is_visible) for sheet in sheets]
    chosen, *rivals = [sheet for sheet, merit in zip(sheets, merits, strict=True) if merit == max(merits)]
    remedy = "To choose a sheet, use sheet= (--sheet) or pass pd.read_excel(...)."
    if rivals:
        names = listed(repr(sheet.name) for sheet in [chosen, *rivals])
        warn(f"Several sheets of {source} could hold the table: {names}. The first was read. {remedy}")
    elif not chosen.is_visible:
        warn(f"The sheet {chosen.name!r} of {source} was read, although it is hidden. {remedy}")
    return chosen
