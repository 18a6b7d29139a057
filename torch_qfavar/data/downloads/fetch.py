"""One address's bytes, within limits of time and size."""

import time
from http.client import HTTPException, HTTPResponse
from typing import Any, NamedTuple
from urllib import request
from urllib.error import HTTPError
from urllib.parse import quote, urlsplit

from torch_qfavar.data import limits
from torch_qfavar.errors import InputError

SILENCE_SECONDS, TOTAL_SECONDS = 30.0, 300.0
PAUSES = (1.0, 4.0)  # before the second try, and the third
_PASSING = (408, 425, 429)  # with the server's own errors, the statuses worth another try
_BLOCK = 2**16


class Fetched(NamedTuple):
    content: bytes
    whole: bool  # whether the server said where it ends


def is_url(text: Any) -> bool:
    return isinstance(text, str) and text.lower().startswith(("http://", "https://"))


def shown(url: str) -> str:
    """Without the query or a login, which may hold a key."""
    try:
        parts = urlsplit(url)
    except ValueError:
        raise InputError("The url is not a web address. Copy the link again.") from None
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def fetch(url: str) -> Fetched:
    """Raises an InputError with the cause."""
    for pause in (*PAUSES, None):
        try:
            return _once(url)
        except HTTPError as error:
            error.close()
            cause = f"the server answered {error.code} ({error.reason})"
            if error.code < 500 and error.code not in _PASSING:
                break
        except InputError:
            raise
        except (OSError, HTTPException, ValueError) as error:
            cause = _cause(error)
        if pause is not None:
            time.sleep(pause)
    raise InputError(cause)


def _once(url: str) -> Fetched:
    opener = request.OpenerDirector()  # a redirect to anything but the web finds no handler
    for handler in ("Proxy", "Unknown", "HTTP", "HTTPS", "HTTPDefaultError", "HTTPRedirect"):
        opener.add_handler(getattr(request, f"{handler}Handler")())
    opener.add_handler(request.HTTPErrorProcessor())
    asked = request.Request(
        quote(url, "%/:=&?~#+!$,;'@()*[]"), headers={"User-Agent": "torch-qfavar"}
    )
    with opener.open(asked, timeout=SILENCE_SECONDS) as response:
        whole = response.chunked or response.length is not None
        return Fetched(_content(response), whole)


def _content(response: HTTPResponse) -> bytes:
    content, deadline = bytearray(), time.monotonic() + TOTAL_SECONDS
    while len(content) + (response.length or 0) <= limits.MAX_FILE_BYTES:
        if not (block := response.read1(_BLOCK)):
            if response.length:
                raise ConnectionError("the download was cut short")
            return bytes(content)
        content += block
        if time.monotonic() > deadline:
            raise InputError(f"the download took more than {TOTAL_SECONDS:g} seconds")
    raise InputError(f"it is larger than the limit of {limits.MAX_FILE_BYTES // 10**6} MB")


def _cause(error: Exception) -> str:
    reason = getattr(error, "reason", error)
    if isinstance(reason, TimeoutError):
        return f"the server was silent for {SILENCE_SECONDS:g} seconds"
    if isinstance(reason, HTTPException | ValueError) and not isinstance(reason, OSError):
        cut = hasattr(reason, "partial")
        return "the download was cut short" if cut else "the address or the answer is malformed"
    return str(getattr(reason, "strerror", None) or reason)
