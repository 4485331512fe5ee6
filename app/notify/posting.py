"""One POST to a target, and what came of it."""

import asyncio
from importlib.metadata import version

import httpx

from app.notify import channel
from app.notify.channel import Failure, Target, trusting, unreachable

SCHEMES = ("http", "https")
FIELDS = ("authorization", "proxy")
MAX_RETRY_AFTER = 300
_OVERLOADED = (429, 502, 503, 504)
_HEADERS = {"Content-Type": "application/json", "User-Agent": f"stagewatch/{version('stagewatch')}"}


async def post(target: Target, url: str, body: bytes, headers: dict[str, str]) -> Failure | None:
    """None if the answer was a 2xx. Its body is never read.

    A bare transport follows no redirect, keeps no cookie and logs no URL.
    """
    if target.authorization is not None:
        headers = headers | {"Authorization": target.authorization}
    request = httpx.Request("POST", url, content=body, headers=_HEADERS | headers)
    verify, proxy = trusting(target.options), target.options.get("proxy")
    try:
        async with (
            asyncio.timeout(channel.ANSWER_SECONDS),
            httpx.AsyncHTTPTransport(verify=verify, proxy=proxy) as transport,
        ):
            response = await transport.handle_async_request(request)
            await response.aclose()
    except httpx.ProxyError:
        return Failure("its proxy refused the connection", True)
    except httpx.ConnectError as error:
        return unreachable(error, f"{'its proxy' if proxy else 'it'} cannot be connected to")
    except (httpx.HTTPError, OSError) as error:
        return unreachable(error, "the connection ended without an HTTP answer")
    if response.is_success:
        return None
    status, asked = response.status_code, response.headers.get("retry-after", "")
    problem = f"answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if response.is_redirect:
        problem += "; redirects are not followed, so give the final address"
    wait = min(int(asked), MAX_RETRY_AFTER) if asked.isdecimal() and len(asked) < 10 else 0
    return Failure(problem, status in _OVERLOADED, wait, gone=status == 410)
