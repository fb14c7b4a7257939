"""Find the header of a table of positions, and the columns of its assets and its amounts."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jumpest._core._errors import DataError
from jumpest.data.readers import _words
from jumpest.data.readers._event_columns import listed
from jumpest.data.readers._numbers import looks_like_number
from jumpest.data.readers._row import Row


def _headers(*patterns: str) -> list[re.Pattern[str]]:
    return [re.compile(rf"\b({pattern})\b") for pattern in patterns]


# Each role's `plain` headers, the likeliest first.
_ASSET_HEADERS = [
    *_headers(r"symbols?|tickers?", r"^(assets?|instrument|security|stock|underlying)$"),
    _words.ASSET,
    *_headers(r"assets|holdings?|fund|wertpapier|titel|actif|titre|activo|titolo|ativo"),
]
_AMOUNT_HEADERS = _headers(
    r"(market|mkt|current|position|net) ?val(ue)?|mv|marktwert|kurswert",
    r"amounts?|amt|exposure|notional|betrag|montant|importe|importo|monto|bedrag",
    r"value|money|wert|valeur|valor|valore|waarde",
    r"usd|eur|gbp|chf|jpy|dollars",
    r"positions?|holdings?",
)
# These count something other than the money that is held now.
_NO_AMOUNT_HEADER = re.compile(
    r"\b(shares|quantity|qty|units|contracts|lots|weights?|percent|pct|price|cost|book|gain|loss"
    r"|pnl|p l|change|date|stuck\w*|anzahl|menge|gewicht\w*|quantite|cantidad)\b|%"
)
# Brokers head a number of shares so too, and then give a price beside it.
_COUNT_OR_AMOUNT_HEADER = re.compile(r"(net )?(positions?|pos|holdings?|size|amount)")
_UNIT_PRICE_HEADER = re.compile(r"\b(price|px|last|close|mark)\b(?! (date|update))")
_COUNT_HEADER = re.compile(r"\b(shares|quantity|qty|units|contracts|lots)\b")
_SIDE_HEADER = re.compile(r"side|direction|long short|l s|buy sell")
_CURRENCY_HEADER = re.compile(r"currency|ccy|wahrung|devise")
# pandas writes this above a Series that has no name.
_UNNAMED_SERIES = ["", "0"]


class PositionColumns(NamedTuple):
    """The `headers`, which may be empty, and the column of each role."""

    headers: list[str]
    asset: int
    amount: int
    side: int | None = None
    currency: int | None = None

    def name(self, column: int) -> str:
        """A column's header."""
        return self.headers[column] or f"column {column + 1}"


def find_position_columns(
    rows: list[Row], column: str | int | None
) -> tuple[list[Row], PositionColumns]:
    """The rows below any header, and their columns. `column` names that of the amounts."""
    start = _header_position(rows, column)
    if start is None:
        return _unheaded(rows)
    headers = rows[start].cells
    body = [row for row in rows[start + 1 :] if row.cells != headers]
    if not body:
        raise DataError("The file has only a header. Give each asset and its amount a line.")
    filled = [at for at in range(len(headers)) if any(row.cell(at) for row in body)]
    words = {at: _words.plain(headers[at]) for at in filled}
    amount = _amount_column(headers, words, body, column)
    others = {at: header for at, header in words.items() if at != amount}
    unpriced = {at: header for at, header in others.items() if not _NO_AMOUNT_HEADER.search(header)}
    assets = _best(unpriced, _ASSET_HEADERS) or [at for at in others if not _is_numeric(body, at)]
    if not (assets := assets or list(others)):
        raise DataError("No column names the assets. Add one, headed 'asset'.")
    sides = [
        at
        for at, header in others.items()
        if at != assets[0]
        and (_SIDE_HEADER.fullmatch(header) or any(r.cell(at).casefold() == "short" for r in body))
    ]
    currency = next((at for at in others if _CURRENCY_HEADER.fullmatch(others[at])), None)
    return body, PositionColumns(headers, assets[0], amount, next(iter(sides), None), currency)


def _header_position(rows: list[Row], column: str | int | None) -> int | None:
    """The first row that names both roles, or else one above all the amounts that names either."""
    partial = None
    is_above_amounts = True
    for position, row in enumerate(rows):
        if row.cells == _UNNAMED_SERIES and position == 0:
            return position
        if any(map(looks_like_number, row.cells)):
            is_above_amounts = False
            continue
        words = dict(enumerate(map(_words.plain, row.cells)))
        assets = _best(words, _ASSET_HEADERS)
        amounts = _best(words, [*_AMOUNT_HEADERS, _NO_AMOUNT_HEADER])
        amounts += [at for at, cell in enumerate(row.cells) if cell == column]
        if assets and amounts and len({*assets, *amounts}) > 1:
            return position
        is_title = len(row.cells) < 2 or not any(row.cells[1:])
        if is_above_amounts and not is_title and (assets or amounts):
            partial = position
    return partial


def _unheaded(rows: list[Row]) -> tuple[list[Row], PositionColumns]:
    """With no header, there must be two columns: of the assets, and of the amounts."""
    priced = [row for row in rows if any(map(looks_like_number, row.cells))]
    filled = sorted({at for row in priced for at, cell in enumerate(row.cells) if cell})
    if not priced:
        raise DataError("The file has no amounts. Give each asset and its amount a line.")
    if len(filled) != 2:
        raise DataError(
            "Found no columns of assets and of amounts. Head them 'asset' and 'amount', and put "
            "any number that holds the separator in quotation marks."
        )
    asset, amount = filled
    if not _is_numeric(priced, amount):
        asset, amount = amount, asset
    body = list(rows)
    # A title has several words. A single one may be an asset that lacks its amount.
    while sum(map(bool, body[0].cells)) == 1 and " " in "".join(body[0].cells) and body[1:]:
        body.pop(0)
    if not re.search(r"\d|^$", body[0].cell(amount)):
        raise DataError(
            f"Line {body[0].line}, {body[0].cells[:8]}, has no amount. If it is the header, write "
            "'asset' and 'amount' in it."
        )
    return body, PositionColumns([""] * (filled[-1] + 1), asset, amount)


def _amount_column(
    headers: list[str], words: dict[int, str], body: list[Row], column: str | int | None
) -> int:
    if column is not None:
        named = [at for at in words if column == at + 1 or words[at] == _words.plain(str(column))]
        if len(named) != 1:
            raise DataError(f"column={column!r} must name one of the columns {listed(headers)}.")
        return named[0]
    possible = {at: header for at, header in words.items() if not _NO_AMOUNT_HEADER.search(header)}
    numeric = {at: header for at, header in possible.items() if _is_numeric(body, at)}
    # An amount that cannot be read must be refused, and not passed over for another column.
    with_digits = {
        at: header
        for at, header in possible.items()
        if any(re.search(r"\d", row.cell(at)) for row in body)
    }
    candidates = _best(with_digits, _AMOUNT_HEADERS)
    if not candidates:
        candidates = [at for at in numeric if at not in _best(numeric, _ASSET_HEADERS)]
    if len(candidates) > 1:
        raise DataError(
            f"Several columns could hold the amounts: {listed([headers[at] for at in candidates])}."
            " Name one with column=."
        )
    if not candidates:
        raise DataError(
            f"None of the columns {listed(headers)} holds amounts of money. A position is its "
            "market value, and not a number of shares or a weight. Add a column headed 'amount', "
            "or if one does hold money, name it with column=."
        )
    _refuse_count_beside_price(headers, words, candidates[0])
    return candidates[0]


def _refuse_count_beside_price(headers: list[str], words: dict[int, str], amount: int) -> None:
    """Refuse a column that may count shares, unless another one counts them."""
    prices = _best(words, [_UNIT_PRICE_HEADER])
    counts = _best(words, [_COUNT_HEADER])
    if prices and not counts and _COUNT_OR_AMOUNT_HEADER.fullmatch(words[amount]):
        raise DataError(
            f"Beside the column {headers[prices[0]]!r}, {headers[amount]!r} may be a number of "
            "shares, and a position is an amount of money. Add their product, headed 'market "
            f"value'. If it does hold money, pass column={headers[amount]!r}."
        )


def _best(words: dict[int, str], patterns: Sequence[re.Pattern[str]]) -> list[int]:
    """The columns whose headers match the first of the `patterns` that any does."""
    groups = ([at for at, header in words.items() if form.search(header)] for form in patterns)
    return next(filter(None, groups), [])


def _is_numeric(rows: Sequence[Row], column: int) -> bool:
    cells = [cell for row in rows if (cell := row.cell(column))]
    return 2 * sum(map(looks_like_number, cells)) >= len(cells)
