"""Recognising the files that labs have and that are not tables, to say what to export instead."""

import re

from labsim.errors import InputError

_FROM_THE_LIS = "Export a table from the laboratory information system or the middleware"
_WITH_COLUMNS = "with a row for each test: its tube, its test, and the times of receipt and result"
# The pattern of a format's first bytes, what such a file is, and what to do. The first that matches counts.
_FORMATS = (
    (
        rb"<(?:\?xml|!--|log\b).*<trace\b|<(?:\?xml.*<)?log\b[^>]*xes",
        "an XES event log",
        "Export it as CSV from the process-mining tool, with the case, the activity, the lifecycle "
        "transition and the timestamp",
    ),
    (rb"\x0b?(?:MSH|FHS|BHS)\|\^~", "a file of HL7 messages", f"{_FROM_THE_LIS} as CSV, {_WITH_COLUMNS}"),
    (
        rb"[\x02\x05]*\d?H\|[\\@`]\^[&\\]",
        "a file of ASTM (LIS2-A) messages",
        f"{_FROM_THE_LIS} as CSV, {_WITH_COLUMNS}",
    ),
    (rb"%PDF-", "a PDF document", "Export the same report as CSV or xlsx"),
    (
        rb"<(?:\?xml|!doctype|html|table)\b",
        "an XML or HTML document",
        "Open it in Excel and save it as xlsx or CSV",
    ),
    (rb"""(?:\[\s*)?\{\s*"[^"\n]*"\s*:""", "a JSON document", "Export it as CSV or xlsx"),
)


def refuse_other_formats(data: bytes) -> None:
    """Refuse a file whose first bytes show a known format that is not a table."""
    head = data[:20_000].removeprefix(b"\xef\xbb\xbf").lstrip(b" \t\r\n")
    for pattern, name, advice in _FORMATS:
        if re.match(pattern, head, re.IGNORECASE | re.DOTALL):
            raise InputError(f"this is {name}, and labsim reads only tables. {advice}")
