"""The calls to talkburst's API that kamailio.cfg makes with python_exec.

They are in Python because Debian's http_client module can send neither PUT nor DELETE.
Each leaves the SIP reply in $var(status), $var(reason), $var(warning), $var(retry_after)
and $var(sdp). A `call` is the participant's path in the API.
"""

import base64
import functools
import http.client
import json
import os
import re
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import quote, unquote_to_bytes, urlencode, urlsplit

import KSR

TIMEOUT_SECONDS = 3
RETRY_SECONDS = "5"
MAX_NAME_BYTES = 255
REASONS = {
    200: "OK",
    400: "Bad Request",
    404: "No Such Group",
    413: "Request Entity Too Large",
    415: "Unsupported Media Type",
    481: "Call/Transaction Does Not Exist",
    486: "Busy Here",
    488: "Not Acceptable Here",
    500: "Server Internal Error",
    503: "Service Unavailable",
}
# Never JSON, with which a caller could choose its own rights.
SDP_TYPES = re.compile(rb"(application/sdp|multipart/[\w-]+) *(;[ -~]*)?", re.IGNORECASE)
# How a handset shows its protocol: the format of its floor line, and its feature tag.
PROTOCOLS = {"poc": (b"TBCP", b"+g.poc.talkburst"), "mcptt": (b"MCPTT", b"+g.3gpp.mcptt")}
FLOOR_LINE = rb"(?im)^m=application +[1-9]\d* +udp +"
HIGHEST_POC_PRIORITY = 3


class Refusal(Exception):
    """A SIP error, with the code and text of its Warning (RFC 3261 20.43)."""

    def __init__(
        self, status: int, text: str = "", warning_code: int = 399, retry_after: str = RETRY_SECONDS
    ) -> None:
        super().__init__(text)
        self.status, self.retry_after = status, retry_after
        # The API may quote the caller, and nothing in that may end the header.
        text = re.sub(r'[^ -~]|["\\]', "'", text)[:300]
        self.warning = f'{warning_code} talkburst "{text}"' if text else ""


class Reply(NamedTuple):
    status: int
    body: bytes
    retry_after: str


def setting(name: str) -> str:
    return str(KSR.pv.get(f"$def({name})")).strip('"')


def enabled(name: str) -> bool:
    return setting(name) != "0"


def raw(variable: str) -> bytes:
    """A pseudo-variable as bytes, since a caller's text need not be UTF-8."""
    if KSR.pv.is_null(f"${variable}") or not KSR.pv.get(f"$({variable}{{s.len}})"):
        return b""
    return base64.b64decode(KSR.pv.get(f"$({variable}{{s.encode.base64}})"))


def api(
    method: str,
    path: str,
    body: bytes = b"",
    content_type: str | bytes | None = None,
    only_create: bool = False,
) -> Reply:
    url = urlsplit(setting("API_URL"))
    headers = {"Content-Type": content_type} if content_type else {}
    if only_create:
        headers["If-None-Match"] = "*"
    if token := setting("API_TOKEN") or os.environ.get("TALKBURST_ADMIN_TOKEN"):
        headers["Authorization"] = f"Bearer {token}"
    connect = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
    connection = connect(url.netloc, timeout=TIMEOUT_SECONDS)
    try:
        connection.request(method, url.path.rstrip("/") + path, body, headers)
        reply = connection.getresponse()
        return Reply(reply.status, reply.read(), reply.getheader("Retry-After", RETRY_SECONDS))
    except (OSError, http.client.HTTPException) as error:
        KSR.err(f"talkburst does not answer {method} {path}: {error}\n")
        raise Refusal(503) from error
    finally:
        connection.close()


def check(reply: Reply, not_found: int) -> bytes:
    """Returns the body of a good reply, and turns any other into its SIP error."""
    if reply.status < 300:
        return reply.body
    if reply.status == 404:
        raise Refusal(not_found)
    if reply.status in (502, 503, 504):
        raise Refusal(503, retry_after=reply.retry_after)
    if reply.status not in (400, 409, 413, 415, 422):
        KSR.err(f"talkburst answers {reply.status}: {reply.body!r}\n")
        raise Refusal(500)
    problem = json.loads(reply.body)
    if reply.status == 422 and problem.get("field", "").startswith("sdp"):
        raise Refusal(488, problem["detail"], 305 if "codec" in problem["detail"] else 399)
    raise Refusal({409: 486, 422: 400}.get(reply.status, reply.status), problem["detail"])


def put_sdp(call: str, sdp_type: str, **fields: object) -> Reply:
    """Sends the request's body. An empty one asks for talkburst's offer."""
    body, content_type = raw("rb"), b"application/sdp"
    if body:
        fields["sdp_type"], content_type = sdp_type, raw("cT")
    if not SDP_TYPES.fullmatch(content_type):
        raise Refusal(415)
    if enabled("LEARN_NAT"):
        ip = KSR.pv.get("$si")
        fields.update(nat="learn", source=f"{ip}/{128 if ':' in ip else 32}")
    query = {name: str(v).lower() if isinstance(v, bool) else v for name, v in fields.items()}
    return api("PUT", f"{call}?{urlencode(query, quote_via=quote)}", body, content_type)


def update(call: str, sdp_type: str) -> bytes:
    """As put_sdp, but a participant who has been removed must not come back by it."""
    check(api("GET", call), not_found=481)
    reply = put_sdp(call, sdp_type)
    if reply.status == 201:  # Another process handled its BYE between our two calls.
        api("DELETE", call)
        raise Refusal(481)
    return check(reply, not_found=481)


def protocol() -> str | None:
    """The caller's floor control, or None for a plain phone."""
    offer = raw("rb")
    for name, (line_format, tag) in PROTOCOLS.items():
        if re.search(FLOOR_LINE + line_format, offer) if offer else tag in raw("ct"):
            return name
    return None


def caller() -> dict[str, object]:
    """The settings of a new participant."""
    speaks, priority = protocol(), int(KSR.pv.get("$var(max_priority)"))
    fields: dict[str, object] = {
        "uri": raw("var(uri)"),
        "max_priority": priority if speaks == "mcptt" else min(priority, HIGHEST_POC_PRIORITY),
        "privacy": b"id" in re.split(rb"\W+", raw("hdr(Privacy)").lower()),
        # An MCPTT caller asks in its offer.
        "implicit_request": speaks == "poc" and enabled("IMPLICIT_REQUEST"),
        "single_stream": not speaks and enabled("SINGLE_STREAM"),
        "talk_on_audio": not speaks and enabled("TALK_ON_AUDIO"),
    }
    if speaks and not raw("rb"):
        fields["protocol"] = speaks
    name = re.sub(rb"\\(.)", rb"\1", raw("var(name)"))[:MAX_NAME_BYTES].decode(errors="ignore")
    if name := " ".join(name.split()):
        fields["name"] = name
    return fields


def create_group(call: str) -> None:
    codec = setting("GROUP_CODEC")
    settings: dict[str, object] = {"codecs": {"audio": codec}} if codec else {}
    settings["protocol"] = protocol() or "poc"
    session = call.rsplit("/", 2)[0]
    reply = api("PUT", session, json.dumps(settings).encode(), "application/json", only_create=True)
    if reply.status != 412:  # Someone else has just created it, and their settings stay.
        check(reply, not_found=500)


def sets_reply(handler: Callable[..., bytes | None]) -> Callable[..., int]:
    """Makes the SIP reply of the SDP that `handler` returns, or of the Refusal that it raises."""

    def set_reply(
        status: int, sdp: bytes = b"", warning: str = "", retry_after: str = RETRY_SECONDS
    ) -> None:
        KSR.pv.seti("$var(status)", status)
        KSR.pv.sets("$var(reason)", REASONS[status])
        KSR.pv.sets("$var(sdp)", sdp.decode())
        KSR.pv.sets("$var(warning)", warning)
        KSR.pv.sets("$var(retry_after)", retry_after)

    @functools.wraps(handler)
    def run(self: "Talkburst", _message: object, *arguments: str) -> int:
        # Variables outlive a request, so a crash must not leave the last caller's reply in them.
        set_reply(500)
        try:
            set_reply(200, handler(self, *arguments) or b"")
        except Refusal as refusal:
            set_reply(refusal.status, warning=refusal.warning, retry_after=refusal.retry_after)
        return 1

    return run


class Talkburst:
    def child_init(self, _rank: int) -> int:
        return 0

    def name_call(self, _message: object) -> int:
        """Sets $var(call). The session is the user that was dialled."""
        session = quote(unquote_to_bytes(raw("rU")), safe="")
        participant = quote(raw("ci") + b";" + raw("ft"), safe="")
        KSR.pv.sets("$var(call)", f"/v1/sessions/{session}/participants/{participant}")
        return 1

    @sets_reply
    def probe(self) -> None:
        check(api("GET", "/readyz"), not_found=500)

    @sets_reply
    def join(self, call: str) -> bytes:
        reply = put_sdp(call, "offer", **caller())
        if reply.status == 404 and enabled("CREATE_GROUPS"):
            create_group(call)
            reply = put_sdp(call, "offer", **caller())
        return check(reply, not_found=404)

    @sets_reply
    def renegotiate(self, call: str) -> bytes:
        return update(call, "offer")

    @sets_reply
    def take_answer(self, call: str) -> None:
        """An ACK cannot be refused, so a missing or useless answer ends the call."""
        try:
            if not raw("rb"):
                raise Refusal(488, "the ACK has no answer")
            update(call, "answer")
        except Refusal as refusal:
            KSR.warn(f"removing {call}: {refusal.status} {refusal.warning}\n")
            api("DELETE", call)

    @sets_reply
    def leave(self, call: str) -> None:
        check(api("DELETE", call), not_found=481)


def mod_init() -> Talkburst:
    return Talkburst()
