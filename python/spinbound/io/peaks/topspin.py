"""TopSpin's peaklist.xml. Its CSV is a table like any other; `headings` has its spellings."""

from __future__ import annotations

import re
from xml.parsers import expat

from spinbound._files import PathLike
from spinbound.io.peaks.columns import from_reduced, unless_zero
from spinbound.io.peaks.listed import PeakList
from spinbound.io.text import Row, Sheet

SIGNATURE = re.compile(r"\A\s*<(\?xml|!--|!doctype|peaklist)", re.IGNORECASE)


def from_xml(path: PathLike, text: str) -> PeakList:
    """Read the peaks of every picked region. F1, F2, ... are in ppm, the direct one last."""
    found: list[tuple[int, int, dict[str, str]]] = []  # line, dimensions, attributes
    content = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(content))
    parser = expat.ParserCreate()

    def element(name: str, attributes: dict[str, str]) -> None:
        if peak := re.fullmatch(r"peak([1-9])d", name.lower()):
            values = {key.lower(): value.strip() for key, value in attributes.items()}
            found.append((parser.CurrentLineNumber + skipped, int(peak[1]), values))

    def entity(*_: object) -> None:
        raise ValueError(f"{path}: this XML declares entities, which TopSpin's peak lists do not")

    parser.StartElementHandler, parser.EntityDeclHandler = element, entity
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        raise ValueError(
            f"{path}, line {error.lineno + skipped}: not valid XML: {reason}"
        ) from None
    if not found:
        raise ValueError(
            f"{path}: this XML has no peaks as TopSpin's peaklist.xml lists them, in elements such "
            "as Peak2D; pick some, and save the list"
        )
    sheet, (first, size, _) = Sheet(path, "", " "), found[0]
    names = [f"f{n}" for n in range(1, size + 1)]
    rows = []
    for number, (line, dimensions, values) in enumerate(found, 1):
        sizes = unless_zero(values.get("intensity", ""))
        shifts = [values.get(name, "") for name in names]
        rows.append(Row(line, [str(number), *shifts, sizes, values.get("annotation", "")]))
        if dimensions != size:
            raise sheet.error(rows[-1], f"this peak is {dimensions}-D, but the first is {size}-D")
    return from_reduced(sheet, Row(first, ["number", *names, "height", "label"]), rows)
