"""Which column of an option chain holds what, under the headers that vendors use."""

import re

from jumpest.data.options._chain import KINDS
from jumpest.data.readers._rows import Row
from jumpest.data.readers._words import plain

Columns = dict[str, int]

_PRICE = "(price|px|prc|pric|pr)"
_UNDERLYING = "(underlying|underlier|undrlyg|undl|und|ul|stock|stk)"
_EXPIRY = "(expiration|expiry|expire|expir|exp|xpry|maturity)"
# A time of day, as in bid_1545, or the top of an order book, as in bid_px_00 and bid1.
_SNAPSHOT = r"(\d\d ?\d\d|00?|0?1)"


def _quote(side: str) -> list[str]:
    """The headers of a bid or an ask. Those at the close come before those at another time."""
    name = f"((best|highest|lowest|option|opt|last quote|nbbo|{_PRICE}) ?)?({side})( ?{_PRICE})?"
    return [f"{name}( eod)?", f"(close|closing|eod) {name}|{name} close", f"{name} ?{_SNAPSHOT}"]


def _of_underlying(side: str) -> list[str]:
    return [f"{_UNDERLYING} {pattern}" for pattern in _quote(side)[::2]]


# For each field, the patterns of its headers, best first.
_HEADERS = {
    "strike": [f"(opt |option |details |price )?(strike|strk|exercise(?= ))( ?{_PRICE})?|k"],
    "expiry": [
        f"{_EXPIRY} ?date|expiration|expiry|exdate",
        f"(opt|option|contract|details) {_EXPIRY}( ?(date|dt))?|{_EXPIRY}( ?(dt|datetime|time))?"
        "(?<!maturity)|expires|ex date|last trade date or contract month",
    ],
    "maturity": ["maturity( years)?|t|ttm|tau|years|time to (maturity|expiry)", "yte"],
    "days": ["dte|days( to (maturity|expiry|expiration))?"],
    "kind": [
        "(option|opt|optn) ?(type|typ|tp|right)|(cp|c p|pc|p c)( flag)?|right"
        "|(opt |option )?(call ?(or )?put|put ?(or )?call)( flag| indicator)?",
        "kind|type|(details )?contract type",
    ],
    "bid": _quote("bid|nbb"),
    "ask": _quote("ask|offer|nbo"),
    "price": [
        f"(mid|midpoint|mark|mean(?= ))( ?{_PRICE})?|px mid",
        "(option )?price|premium",
        f"(settle|settlement|sttlm)( ?{_PRICE})?|px settle",
        "last( price| sale)?|close|ltp",
        f"(close|closing|cls|last) ?{_PRICE}|px last",
    ],
    "implied_volatility": ["iv|implied ?vol(atility)?|impl volatility", "(mid|mark) iv|iv mid"],
    "bid_volatility": ["iv bid|bid iv"],
    "ask_volatility": ["iv ask|ask iv"],
    "forward": ["forward( price)?"],
    "discount": ["discount( factor)?"],
    "date": [
        "(quote|trade|data) ?date(time)?|date|as of",
        "(as ?of|business|pricing|valuation|snapshot|trading) ?date|(trad|trade|quote) dt",
        "t date",
    ],
    # This may be when the chain was quoted, or when each option last changed.
    "time": ["(quote|snapshot) ?(read)?time(stamp)?", "time ?stamp|date ?time|time"],
    "spot": [
        "spot( price)?|(underlying|stock) (price|last|close)",
        f"(opt )?({_UNDERLYING}|spot) ?({_PRICE}|last|close|mid|value)( close| last| eod)?",
    ],
    "spot_bid": _of_underlying("bid"),
    "spot_ask": _of_underlying("ask"),
    "contract": ["(option|opt|contract|instrument|occ|osi|local) ?(symbol|name|ticker|id|code)"],
    "root": ["(option ?)?root( symbol)?|trading class"],
    # This may hold the symbols of contracts, their roots, or the names of the assets.
    "symbol": ["symbol|calls|puts"],
    "underlying": [
        f"({_UNDERLYING}|act) ?(symbol|ticker|name)|underlying asset ticker",
        "(details )?ticker|tckr symb",
        "underlying( asset)?|underlier|secid",
        "stock|asset|security",
    ],
    "style": ["(exercise |option )?style"],
    "morning": ["am (settlement|set flag|settled)"],
}
_PREMIUMS = {"bid", "price", "implied_volatility", "bid_volatility"}
_SIDES = {"call": "calls?|c", "put": "puts?|p"}
# Words beside "bid" or "ask" that make a column something other than the option's quote.
_NOT_A_QUOTE = re.compile(
    rf"\b(size|sz|qty|quantity|amount|volume|time|date|exch\w*|iv|vol|spread|{_UNDERLYING})\b"
)


def _names(header: list[str]) -> list[str]:
    # pandas adds .1 to the second column of a name.
    return [plain(cell.removesuffix(".1")) for cell in header]


def find(field: str, header: list[str], side: str = "") -> list[int]:
    """The columns whose header is that of `field`, with a side's name before or after it."""
    names = _names(header)
    for pattern in _HEADERS[field]:
        whole = f"({side}) ({pattern})|({pattern}) ({side})" if side else pattern
        if found := [at for at, name in enumerate(names) if re.fullmatch(whole, name)]:
            return found
    return []


def layout(header: list[str], puts_first: bool) -> dict[str | None, Columns]:
    """The column of each field: for calls and for puts, or for rows that give their own kind."""
    names = _names(header)
    found = {field: find(field, header) for field in _HEADERS}
    shared = {field: columns[0] for field, columns in found.items() if columns}
    if "kind" in shared:
        return {None: _needed(shared)}
    twice = {
        field: columns
        for field, columns in found.items()
        if len(columns) == 2 and (field == "symbol" or names[columns[0]] == names[columns[1]])
    }
    sides: dict[str | None, Columns] = {}
    for kind, side in _SIDES.items():
        position = int((kind == "put") != puts_first)
        own = {"price": names.index(kind)} if kind in names else {}
        own |= {field: columns[position] for field, columns in twice.items()}
        own |= {field: columns[0] for field in _HEADERS if (columns := find(field, header, side))}
        if own.keys() & _PREMIUMS:
            sides[kind] = _needed(shared | own)
    return sides if len(sides) == 2 else {None: _needed(shared)}


def _needed(columns: Columns) -> Columns:
    """The mid beats any other price, and a price beats a volatility."""
    premiums = [
        {"bid", "ask"},
        {"price"},
        {"implied_volatility"},
        {"bid_volatility", "ask_volatility"},
    ]
    best = next((fields for fields in premiums if fields <= columns.keys()), set())
    spare = set().union(*premiums) - best
    if "spot" in columns or not {"spot_bid", "spot_ask"} <= columns.keys():
        spare |= {"spot_bid", "spot_ask"}
    if "forward" not in columns:
        spare.add("discount")
    return {field: at for field, at in columns.items() if field not in spare}


def column_of_kinds(rows: list[Row]) -> int | None:
    """The one column that holds calls and puts and nothing else, whatever its header."""
    found = [
        at
        for at in range(len(rows[0].cells))
        if {KINDS.get(row.cell(at).lower()) for row in rows} == {"call", "put"}
    ]
    return found[0] if len(found) == 1 else None


def passed_over(header: list[str], columns: Columns) -> list[str]:
    """The headers that look like those of quotes, where a single price is read instead."""
    if "price" not in columns or re.search("mid|mark|mean", plain(header[columns["price"]])):
        return []
    return [
        cell
        for cell, name in zip(header, _names(header), strict=True)
        if re.search(r"(\b|best|call|put)(bid|ask|offer)", name) and not _NOT_A_QUOTE.search(name)
    ]
