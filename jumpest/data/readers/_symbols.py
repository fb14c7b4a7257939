"""What the symbol of an option says, and what is known of the roots of US index options."""

import contextlib
import datetime
import re
from typing import NamedTuple

from jumpest.data.readers._words import month

# Index options that settle at the open, and others that are European too.
MORNING = {"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"}
EUROPEAN = MORNING | {"SPXW", "SPXPM", "SPXQ", "XSP", "NDXP", "XND", "RUTW", "MRUT", "XEO"}
EUROPEAN |= {"MXEA", "MXEF"}

# The Options Clearing Corporation's form, as in ACME1240621C00060000: the root, yymmdd, the kind
# and the strike. Vendors put a prefix before it, pad the root, or shorten the strike.
_OCC = re.compile(r"(?:O:)?([\w./]+?)\s*(\d\d)(\d\d)(\d\d)([CP])[\d.]+")
# The form of crypto exchanges, as in BTC-21JUN24-38000-C or BTC-USD-240621-38000-C.
_DASHED = re.compile(r".+-(?:(\d\d?)([A-Z]{3})(\d\d)|(\d\d)(\d\d)(\d\d))-[\d.d]+-([CP])(-\w+)?")


class Symbol(NamedTuple):
    """The parts of a symbol, as far as it has them."""

    root: str
    expiry: datetime.datetime | None = None
    kind: str | None = None


def parse_symbol(cell: str) -> Symbol:
    """A contract's symbol, or a root alone."""
    text = cell.lstrip("^.$-")
    with contextlib.suppress(ValueError):
        if found := _OCC.fullmatch(text):
            year, number, day = map(int, found.group(2, 3, 4))
            return Symbol(found[1], datetime.datetime(2000 + year, number, day), found[5])
        if found := _DASHED.fullmatch(text):
            year = int(found[3] or found[4])
            day = int(found[1] or found[6])
            number = (month(found[2].lower()) or 0) if found[2] else int(found[5])
            return Symbol("", datetime.datetime(2000 + year, number, day), found[7])
    return Symbol(text if re.fullmatch(r"[A-Z.]+\d", text) else re.sub(r"[\s\d].*", "", text))
