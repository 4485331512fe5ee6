"""E-mail, through the plant's SMTP server."""

import asyncio
from email.message import EmailMessage
from email.utils import formatdate, parseaddr

import aiosmtplib
import httpx

from app.notify import channel
from app.notify.bulletins import Digest, channel_for_people
from app.notify.channel import Failure, Target, trusting, unreachable

_MOST = 100
_SUBJECT_LENGTH = 250
_PORTS = {"smtp": 25, "smtps": 465}


def compose(digest: Digest, sender: str, recipients: list[str]) -> EmailMessage:
    first, *others = digest.bulletins
    rest = f", and {len(others):,} more" if others else f": {first.sentence}"
    message = EmailMessage()
    # A header's text is decoded where it looks like an encoded word, line breaks included.
    message["Subject"] = (first.headline + rest)[:_SUBJECT_LENGTH].replace("=?", "= ?")
    message["From"], message["To"] = sender, ", ".join(recipients)
    message["Date"] = formatdate(localtime=True)
    message["Message-ID"] = f"<{digest.key.hex}@{parseaddr(sender)[1].partition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"  # RFC 3834: no out-of-office replies
    if first.active and first.priority == "high":
        message["Importance"] = "high"
    message.set_content(digest.text(_MOST))
    return message


async def _deliver(target: Target, digest: Digest) -> Failure | None:
    options, url = target.options, httpx.URL(target.url)
    client = aiosmtplib.SMTP(
        hostname=url.host,
        port=url.port or _PORTS[url.scheme],
        use_tls=url.scheme == "smtps",
        start_tls=None if url.scheme == "smtp" and options.get("starttls", True) else False,
        tls_context=trusting(options),
    )
    try:
        async with asyncio.timeout(channel.ANSWER_SECONDS):
            await client.connect()
            if "username" in options:
                if client.get_transport_info("sslcontext") is None:
                    return Failure("it offers no STARTTLS, so the password was not sent")
                await client.login(options["username"], options.get("password", ""))
            refused, _ = await client.send_message(compose(digest, options["from"], options["to"]))
    except aiosmtplib.SMTPRecipientsRefused as error:
        return Failure(_refusals({each.recipient: each.code for each in error.recipients}))
    except aiosmtplib.SMTPAuthenticationError as error:
        return Failure(f"it refused the user name or password ({error.code})")
    except aiosmtplib.SMTPResponseException as error:
        words = " ".join(error.message.split())[:200]
        return Failure(f"answered {error.code} {words}", unreachable=error.code < 500)
    except aiosmtplib.SMTPConnectError as error:
        return unreachable(error, "it cannot be connected to")
    except OSError as error:
        return unreachable(error, "the connection ended without an SMTP answer")
    except aiosmtplib.SMTPException as error:  # such as a server that takes no passwords
        return Failure(error.message)
    finally:
        await _hang_up(client)
    codes = {address: reply.code for address, reply in refused.items()}
    return Failure(_refusals(codes), partial=True) if codes else None


async def _hang_up(client: aiosmtplib.SMTP) -> None:
    """The message is delivered or not by now, whatever comes of the goodbye."""
    try:
        await client.quit(timeout=1)
    except (aiosmtplib.SMTPException, OSError):
        pass
    finally:
        client.close()


def _refusals(codes: dict[str, int]) -> str:
    return "it refused " + ", ".join(f"{address} ({code})" for address, code in codes.items())


CHANNEL = channel_for_people(
    tuple(_PORTS), ("from", "to", "username", "password", "starttls"), _deliver
)
