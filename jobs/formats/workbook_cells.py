"""The cells of an xlsx file that its reader gives as empty, so that a row of them would pass for a blank one."""

import io
import re
import zipfile
from collections.abc import Callable
from xml.etree import ElementTree

_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,7})"([^>/]*)>(<f\b[^>]*?(?:/>|>[^<]*</f>))?(?:<v>([^<]*)</v>)?')
_UNCALCULATED = "#UNCALCULATED!"  # a formula that was written by a program, and never opened in a spreadsheet


def cells_without_values(content: bytes, check_size: Callable[[int], None]) -> dict[str, dict[tuple[int, int], str]]:
    """By sheet, and then by row and column from 0: each error value, and each formula that has no result."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(each.file_size for each in archive.infolist()))
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        paths = {link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/xl/") for link in links}
        return {
            sheet.attrib["name"]: _in_sheet(archive.read(paths[link]))
            for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            for key, link in sheet.attrib.items()
            if key.endswith("}id")
        }


def _in_sheet(xml: bytes) -> dict[tuple[int, int], str]:
    found = {}
    for cell in _CELL.finditer(xml) if b' t="e"' in xml or b"<f" in xml else ():
        letters, row, attributes, formula, value = cell.groups()
        if b' t="e"' in attributes or (formula and not value and b' t="str"' not in attributes):
            column = sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))
            found[int(row) - 1, column - 1] = value.decode() if value else _UNCALCULATED
    return found
