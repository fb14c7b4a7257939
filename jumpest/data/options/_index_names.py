"""How many days a volatility index covers, as far as its name says."""

import re

from jumpest._core._errors import ParameterError
from jumpest.data.options._tenors import stated_days

VIX_DAYS = 30.0

# The indices of Cboe and of other exchanges that cover 30 days.
_THIRTY_DAYS = """vix vxo vxn vxd rvx ovx gvz evz vxeem vxefa vxewz vxfxi vxslv vxgdx vxxle vxtlt
tyvix vxapl vxazn vxgog vxgs vxibm spikes spike voli vstoxx v2x v2tx vdax vdaxnew v1x vsmi vftse
vcac vaex vhsi vkospi vxj jniv vnky indiavix axvi xvi dvol bviv"""
_DAYS = dict.fromkeys(_THIRTY_DAYS.split(), VIX_DAYS)
_DAYS |= {"vxst": 9.0, "vxv": 93.0, "vxmt": 184.0, "vix3m": 93.0, "vix6m": 184.0, "vix1y": 366.0}
# These are published beside the VIX, and are no implied volatility of the asset.
_OTHER_INDICES = {"vvix", "skew", "vxx", "vixy", "uvxy", "svxy"}
# Words that vendors put around the name of an index, and that say nothing of its tenor.
_FILLERS = """cboe index indx i close closing adj last px price level levels value values open high
low settle points implied vol volatility iv history daily data"""


def _words(label: object) -> list[str]:
    """Those that may name an index. FRED adds CLS to each name, as in VIXCLS."""
    words = re.findall(r"[^\W_]+", str(label).lower())
    return [word.removesuffix("cls") for word in words if word not in _FILLERS.split()]


def says_nothing(label: object) -> bool:
    """Whether a name, such as Close, could be that of any column of levels."""
    return label is None or not _words(label)


def named_days(label: object) -> float | None:
    """The days of a name such as ^VIX3M, VXVCLS, VIX1D or 3M, or None if it is unknown."""
    if (days := stated_days(label)) is not None:
        return days
    name = "".join(_words(label))
    if name in _OTHER_INDICES:
        raise ParameterError(
            f"vix is named {label!r}, which is no implied volatility of the asset. Pass an index "
            "such as the VIX."
        )
    if name in _DAYS:
        return _DAYS[name]
    # A known index with a tenor after it, or a tenor alone.
    parts = re.fullmatch(r"([a-z]*)(\d+[a-z]+)", name)
    if parts and (not parts[1] or parts[1] in _DAYS):
        return stated_days(parts[2])
    return None
