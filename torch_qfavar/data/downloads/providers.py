"""Sources by name, such as ecb:ICP/M.DE+FR.N.000000.4.ANR, and the links that they stand for."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, unquote

from torch_qfavar.data.downloads import keys
from torch_qfavar.data.messages import unknown
from torch_qfavar.errors import InputError

_SDMX_CSV = "application/vnd.sdmx.data+csv;version=1.0.0"


def _sdmx(query: str) -> str:
    """The ECB's portal writes FLOW/KEY as FLOW.KEY."""
    flow, slash, key = query.partition("/")
    if not slash and "," not in flow:
        flow, _, key = flow.partition(".")
    return f"/data/{flow}/{key}" if key else f"/data/{flow}"


def _fred(query: str) -> str:
    if not re.fullmatch(r"\w+", query):
        raise InputError("FRED gives one series at a time, such as fred:INDPRO.")
    return f"/series/observations?series_id={query}"


def _world_bank(query: str) -> str:
    indicator, _, countries = query.partition("/")
    return f"/country/{countries.replace('+', ';') or 'all'}/indicator/{indicator}"


@dataclass(frozen=True)
class Provider:
    """`options` are added to each link, unless the source sets them itself."""

    address: str
    example: str
    path: Callable[[str], str] = _sdmx
    options: str = ""
    accept: str = _SDMX_CSV


_FRED, _JSON = "https://api.stlouisfed.org/fred", "application/json"
_FRED_OPTIONS = "file_type=json&api_key=${FRED_API_KEY}"
PROVIDERS = {
    "ecb": Provider(
        "https://data-api.ecb.europa.eu/service",
        "ICP/M.DE+FR.N.000000.4.ANR",
        options="format=csvdata",
        accept="text/csv",
    ),
    "eurostat": Provider(
        "https://ec.europa.eu/eurostat/api/dissemination/sdmx/2.1",
        "namq_10_gdp/Q.CLV10_MEUR.SCA.B1GQ.DE+FR",
        options="format=SDMX-CSV",
        accept="*/*",
    ),
    "oecd": Provider(
        "https://sdmx.oecd.org/public/rest",
        "OECD.SDD.STES,DSD_STES@DF_CLI/DEU+FRA.M.LI...AA...H",
        options="format=csvfile",
        accept="*/*",
    ),
    "imf": Provider("https://api.imf.org/external/sdmx/2.1", "IMF.STA,CPI/DEU+FRA.CPI._T.IX.M"),
    # The BIS puts a series' descriptions among its dimensions, where they would pass for codes.
    "bis": Provider(
        "https://stats.bis.org/api/v1", "WS_SPP/Q.DE+FR.N.628", options="format=csv&detail=dataonly"
    ),
    "fred": Provider(_FRED, "INDPRO", _fred, _FRED_OPTIONS, _JSON),
    "alfred": Provider(
        _FRED,
        "GDPC1",
        _fred,
        f"{_FRED_OPTIONS}&realtime_start=1776-07-04&realtime_end=9999-12-31",
        _JSON,
    ),
    "worldbank": Provider(
        "https://api.worldbank.org/v2",
        "NY.GDP.MKTP.KD.ZG/DE+FR",
        _world_bank,
        "format=json&per_page=10000",
        _JSON,
    ),
    "dbnomics": Provider(
        "https://api.db.nomics.world/v22",
        "Eurostat/une_rt_m/M.SA.TOTAL.PC_ACT.T.DE+FR",
        lambda query: f"/series/{query}",
        "observations=1&metadata=false",
        _JSON,
    ),
}


@dataclass(frozen=True)
class Link:
    """A source on the web.

    Attributes:
        url, headers: With ${NAME} for what comes from the environment.
        label: For messages.
        identity: What its copies are kept under, whatever the key or the provider's address.
        title, file: Name the folder of its copies, and each copy.
    """

    url: str = field(repr=False)
    headers: Mapping[str, str] = field(repr=False)
    label: str
    identity: str = field(repr=False)
    title: str
    file: str
    is_named: bool = False

    @property
    def has_releases(self) -> bool:
        """Whether one download holds all the earlier releases."""
        return self.label.startswith("alfred:")

    @classmethod
    def of(cls, source: Any, headers: Mapping[str, str] | None = None) -> "Link":
        headers = {} if headers is None else headers
        if not isinstance(headers, Mapping) or not all(map(_is_header, headers.items())):
            raise InputError(
                'headers must map names to lines of text, such as Accept = "text/csv".'
            )
        if _is_url(source):
            name = file_name(source)
            return cls(source, headers, keys.shown(source), keys.without_keys(source), name, name)
        named = re.fullmatch(r"(\w{2,}):(?!//)\s*(.*?)\s*", str(source), re.DOTALL)
        if not isinstance(source, str) or not named:
            raise InputError(
                "A url must start with https:// or http://, and a source's name with its provider, "
                f"as in ecb:{PROVIDERS['ecb'].example}. For a local file, use file."
            )
        if named[1].lower() not in PROVIDERS:
            raise unknown("provider", named[1], PROVIDERS)
        return cls._named(named[1].lower(), named[2], headers)

    @classmethod
    def _named(cls, name: str, text: str, headers: Mapping[str, str]) -> "Link":
        provider, (query, _, options) = PROVIDERS[name], text.partition("?")
        if not re.fullmatch(r"\w[\w.,+@:;/*$()~-]*", query):
            raise InputError(f"Name the data without spaces, as in {name}:{provider.example}.")
        own = [it for it in options.split("&") if it]
        taken = {it.partition("=")[0] for it in own}
        usual = [it for it in provider.options.split("&") if it.partition("=")[0] not in taken]
        address = os.environ.get(f"QFAVAR_{name.upper()}_URL") or provider.address
        path, _, first = provider.path(quote(query, ",+@:;/*$()")).partition("?")
        fields = "&".join(filter(None, [first, *own, *usual]))
        url, label = f"{address.rstrip('/')}{path}{'?' * bool(fields)}{fields}", f"{name}:{query}"
        identity = keys.without_keys(f"//{name}/{query}?{options}".rstrip("?"))
        # The file's name is the indicator's, unless the user gives another.
        parts = query.split("/")
        dataset = parts[min(1, len(parts) - 1) if name == "dbnomics" else 0]
        dataset = dataset.split(",")[1] if "," in dataset else dataset
        dataset = dataset.partition(".")[0] if provider.path is _sdmx else dataset
        file = f"{_plain(dataset.rpartition('@')[2])[:60]}.csv"
        title = _plain(label)[:60].strip("._")
        return cls(url, {"Accept": provider.accept, **headers}, label, identity, title, file, True)


def is_remote(source: Any) -> bool:
    """Whether it is a link or a provider's name for data. Anything else is a file."""
    if not isinstance(source, str):
        return False
    provider, colon, _ = source.partition(":")
    is_named = bool(colon) and provider.lower() in PROVIDERS and not os.path.exists(source)
    return is_named or _is_url(source)


def file_name(url: str) -> str:
    last = unquote(keys.split(url).path).rstrip("/").rpartition("/")[2]
    return _plain(last)[-60:].strip("._") or "download"


def _is_url(text: Any) -> bool:
    return isinstance(text, str) and text.lower().startswith(("http://", "https://"))


def _is_header(header: tuple[Any, Any]) -> bool:
    return all(isinstance(it, str) and it.isascii() and it.isprintable() for it in header)


def _plain(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9.+-]+", "_", text)
