"""What the symbol of an option says, and what is known of the roots of US index options."""

import contextlib
import datetime
import re
from typing import NamedTuple

from jumpest.data.readers._words import month

# Options on the first roots settle at the open. Those on all of them are European.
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
    """Parse a contract's symbol, or a root alone."""
    text = cell.lstrip("^.$-")
    with contextlib.suppress(ValueError):
        if match := _OCC.fullmatch(text):
            year, number, day = map(int, match.group(2, 3, 4))
            return Symbol(match[1], datetime.datetime(2000 + year, number, day), match[5])
        if match := _DASHED.fullmatch(text):
            year = int(match[3] or match[4])
            day = int(match[1] or match[6])
            # An unknown month becomes 0, which datetime refuses.
            number = (month(match[2].lower()) or 0) if match[2] else int(match[5])
            return Symbol("", datetime.datetime(2000 + year, number, day), match[7])
    if re.fullmatch(r"[A-Z.]+\d", text):
        # An adjusted root keeps its digit.
        return Symbol(text)
    return Symbol(re.sub(r"[\s\d].*", "", text))
