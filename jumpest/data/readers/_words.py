"""What headers and dates are called, in the languages that price files come in."""

import re
import unicodedata

from jumpest._core._escaping import printable


def plain(text: str) -> str:
    """Lower-case words without accents, one space apart. AdjClose gives two words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", printable(text))
    spaced = spaced.casefold().replace("ı", "i").replace("ł", "l")
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced))
    return " ".join(re.findall(r"[^\W_]+|%", unicodedata.normalize("NFC", bare)))


def _any_of(words: str) -> re.Pattern[str]:
    """A pattern for any of `words` in `plain` text. A star lets that end join a compound."""
    parts = []
    for word in words.split():
        start = "" if word.startswith("*") else r"(?<![^\W\d])"
        end = "" if word.endswith("*") else r"(?![^\W\d])"
        parts.append(start + plain(word) + end)
    return re.compile("|".join(parts))


CLOSE = _any_of(
    """close closing closeprice adjclose closeadj clsprc cls schluss* *schlusskurs clôture fermeture
    cierre chiusura fechamento fecho slot* slut* stängning* luk* päätös* zamknięci* závěr* záró*
    kapanış закрыти* закриття κλείσιμο penutupan đóng *收盘* *收盤* *終値* *종가*"""
)
LAST = _any_of(
    """last ltp último última dernier zuletzt letzte* laatste senaste siste sidste ostatni* şimdi
    son последн* terakhir cuối *現在値* *最新* *현재가*"""
)
PRICE = _any_of(
    """price prc settle settlement nav value level kurs koers cours prix precio preço prezzo preis
    cena цена курс fiyat harga *价格* *價格* *净值* *基準価額* *가격*"""
)
OPEN = _any_of(
    """open opening openprice adjopen openadj openprc opnprc prcod first eröffnung* erster ouverture
    ouv premier apertura abertura openings* öppning* åpning* åbning* avaus* otwarci* otevírací
    nyitó* açılış откр* відкр* άνοιγμα pembukaan mở *开盘* *開盤* *始値* 시가"""
)
HIGH = _any_of(
    """high highest hi highprice adjhigh highadj askhi hiprc prchd max maximum máximo máxima massimo
    *hoch höchst* haut hoog hoogste högst* høy høyest* høj højest* ylin najwyższy maks maksimum
    nejvyšší yüksek макс* υψηλό tertinggi cao *最高* *高値* 고가"""
)
LOW = _any_of(
    """low lowest lo lowprice adjlow lowadj bidlo loprc prcld min minimum mínimo mínima *tief
    tiefst* bas laag laagste lägst* lav lavest* alin najniższy nejnižší düşük мин миним* мінім*
    χαμηλό terendah thấp *最低* *安値* 저가"""
)
ADJUSTED = _any_of(
    """adj adjusted adjclose closeadj bereinigt* angepasst* ajust* aggiust* rettificat* aangepast*
    скорр* *调整* *調整* *复权* *수정*"""
)
RETURN = _any_of(
    "return returns ret logret rendite rendement* rendimiento retorno доходность *收益率*"
)
DATE = _any_of(
    """date dates datetime time timestamp day period unix epoch datum fecha data dato tarih tanggal
    ngày дата время zeit uhrzeit heure hora *日期* *日付* *时间* *日時* *날짜* *일자*"""
)
NOW = _any_of("today now live latest current heute aktuell aujourd hoy hoje oggi сегодня *今日*")
# Columns that say which asset a row is of.
ASSET = _any_of(
    """symbol* ticker* tic permno permco gvkey cusip ncusip isin sedol figi ric secid id code name
    comnam company security instrument asset stock series pair contract coin currency wkn
    *代码* *代號* *代碼* *名称* *名稱* *コード* *銘柄* *종목* тикер"""
)
# Headers in the characters of Taiwan, whose exchanges count years from 1912.
TAIWANESE = _any_of("*收盤* *開盤* *最高價* *淨值* *指數* *民國*")
_NO_PRICE_WORDS = """prev* pre prior yesterday* yday lag* anterior veille précédent* vortag* vorig*
    poprzedni* föregående forrige edellinen předchozí előző προηγ* trước
    önceki пред* sebelumnya *前日* *前收* *昨* *전일* change chg diff* net var variation
    veränderung % pct percent volume vol qty quantity size turnover traded trades shares umsatz
    count tradecount numtrades ntrades transactions ticks deals interest factor"""
# Columns that are not the period's own last price, whatever else their headers say.
OTHER = _any_of(
    f"""{_NO_PRICE_WORDS} open opening high low bid ask average avg vwap mean max min eröffnung*
    apertura ouverture"""
)
# Columns that are none of a bar's four prices, such as the open interest or the year's high.
NO_BAR_PRICE = _any_of(
    f"{_NO_PRICE_WORDS} int time date timestamp 52* year ytd limit jahres* *年初来* *上場来*"
)

_MONTHS = """jan ene gen sty янв oca
feb fév fev lut фев şub
mar mär maa mrt mrz мар mac
apr avr abr kwi апр nis
may mai mag mei maj мая май
jun juin giu cze июн haz
jul juil lug lip июл tem
aug aoû ago agu agt sie авг
sep set wrz сен eyl
oct okt ott out paź окт eki
nov lis ноя kas marr
dec déc dez dic des gru дек ara"""
_MONTH_STARTS = {
    plain(start): number
    for number, starts in enumerate(_MONTHS.splitlines(), 1)
    for start in starts.split()
}


def month(word: str) -> int | None:
    """The number of the month that a `plain` word names."""
    return _MONTH_STARTS.get(word[:4]) or _MONTH_STARTS.get(word[:3])


def count_header_words(text: str) -> int:
    """How many words of `text` are ones that a header has."""
    words = plain(text)
    return sum(len(kind.findall(words)) for kind in (CLOSE, LAST, PRICE, ADJUSTED, DATE, OTHER))
