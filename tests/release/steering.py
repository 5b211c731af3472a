"""Hooks that lead most of schemathesis's calls to live sessions, where random ids would get 404.

They change requests and the server's state, and never a reply or a verdict.
"""

import collections
import http.client
import json
import random
import threading
import time

import schemathesis

HOST, PORT, TOKEN = "127.0.0.1", 8780, "the-token-of-this-test"
URL = f"http://{HOST}:{PORT}"

# How often each operation was answered with each status.
answers = collections.Counter()


def addresses(seat):
    return {"rtp": f"{HOST}:{5000 + 2 * seat}", "floor": f"{HOST}:{5001 + 2 * seat}"}


def offer(floor_protocol):
    lines = ["v=0", f"o=- 1 1 IN IP4 {HOST}", "s=-", f"c=IN IP4 {HOST}", "t=0 0"]
    lines += ["m=audio 5100 RTP/AVP 0", f"m=application 5102 udp {floor_protocol}", ""]
    return "\r\n".join(lines)


ASKS = {"implicit_request": True, "queuing": True}
SRTP = {"suite": "AES_CM_128_HMAC_SHA1_80", "key": "A" * 40}
GROUP = {
    "listener": {**addresses(0), "srtp": SRTP},
    "roamer": {**addresses(1), "nat": "learn"},
    "talker": {**addresses(2), **ASKS},
    "waiter": {**addresses(3), **ASKS},
}
# Each session's settings and members.
SESSIONS = {
    "moderated": ({"moderator": "dispatcher"}, GROUP),
    "poc": ({}, {**GROUP, "caller": {"sdp": offer("TBCP")}, "invitee": {}}),
    "mcptt": (
        {"protocol": "mcptt", "max_talkers": 2},
        {**GROUP, "caller": {"sdp": offer("MCPTT")}},
    ),
    "relay": ({"role": "participating"}, {"waiter": {**addresses(4), "controlling": addresses(5)}}),
}
MEMBERS = [*GROUP, "caller", "invitee", "newcomer"]
REQUIRED = {"uri", "participant"}

# Values that the server takes, for fields that the schema can only call strings.
PLAUSIBLE = {
    "participant": list(GROUP),
    "moderator": MEMBERS,
    "originator": MEMBERS,
    "uri": ["sip:someone@example.org"],
    "rtp": [f"{HOST}:6000", f"{HOST}:5000"],
    "floor": [f"{HOST}:6000", f"{HOST}:6001"],
    "rtcp": [f"{HOST}:6000", f"{HOST}:6002"],
    "source": [f"{HOST}/32", "127.0.0.0/8"],
    "media_ip": [HOST],
    "implicit_floor": ["speech"],
    "sdp": [offer("TBCP"), offer("MCPTT")],
    "key": [SRTP["key"]],
}


def call(method, path, body=None):
    connection = http.client.HTTPConnection(HOST, PORT, timeout=30)
    try:
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
        connection.request(method, path, None if body is None else json.dumps(body), headers)
        reply = connection.getresponse()
        return reply.status, reply.read()
    finally:
        connection.close()


def must(method, path, body=None):
    status, text = call(method, path, body)
    assert status < 300, f"{method} {path}: {status} {text}"
    return text


def wait_until_ready():
    give_up = time.monotonic() + 30
    while call("GET", "/readyz")[0] != 200:
        assert time.monotonic() < give_up, "the server does not get ready"
        time.sleep(0.05)


def operations():
    paths = json.loads(must("GET", "/openapi.json"))["paths"]
    return {f"{method.upper()} {path}" for path, item in paths.items() for method in item}


def rebuild(session):
    settings, members = SESSIONS[session]
    path = f"/v1/sessions/{session}"
    call("DELETE", path)
    must("PUT", path, {**settings, "timers": {"t1_ms": 3_600_000, "t2_ms": 0}})
    for name, member in members.items():
        must("PUT", f"{path}/participants/{name}", {"uri": f"sip:{name}@example.org", **member})
    intact.add(session)


# The sessions that no call has changed since they were built.
intact = set()


class Stirrer(threading.Thread):
    """Keeps rebuilding a session, which gives an event stream its events, and a capture its end."""

    current = None

    def __init__(self, session):
        super().__init__(daemon=True)
        self.session, self.done = session, threading.Event()

    def run(self):
        while not self.done.wait(0.05):
            rebuild(self.session)

    @classmethod
    def begin(cls, session):
        cls.current = cls(session)
        cls.current.start()

    @classmethod
    def end(cls):
        if cls.current:
            cls.current.done.set()
            cls.current.join()
        cls.current = None


def plausible(value, choices, name=None):
    if isinstance(value, dict):
        return {key: plausible(inner, choices, key) for key, inner in value.items()}
    if isinstance(value, str) and name in PLAUSIBLE:
        return choices.choice(PLAUSIBLE[name])
    return value


def steer(case, choices, session, member, share_of_fields):
    known = {"session": session, "participant": member, "floor": "speech"}
    case.path_parameters = {name: known[name] for name in case.path_parameters}
    is_sdp = case.media_type == "application/sdp"
    if isinstance(case.body, dict):
        # With all the fields that were drawn, nearly every body has one that is refused.
        kept = [key for key in case.body if key in REQUIRED or choices.random() < share_of_fields]
        case.body = plausible({key: case.body[key] for key in kept}, choices)
    elif is_sdp and isinstance(case.body, str):
        lines = choices.choice(PLAUSIBLE["sdp"]).split("\r\n")
        lines[choices.randrange(len(lines))] += case.body
        case.body = "\r\n".join(lines)
    # Sometimes the changes of earlier calls are left to pile up.
    if session not in intact and choices.random() < 0.75:
        rebuild(session)


@schemathesis.hook
def before_call(context, case, kwargs):
    Stirrer.end()
    # From the case alone, so that a case that is tried again is steered as before.
    choices = random.Random(
        repr((case.operation.label, case.path_parameters, case.query, case.body))
    )
    session, member = choices.choice(list(SESSIONS)), choices.choice(MEMBERS)
    # Until an operation has succeeded, it goes to the one member for whom every call makes sense.
    is_unproven = not any(answers[case.operation.label, status] for status in (200, 201, 204))
    if is_unproven:
        session, member = "moderated", "waiter"
    if case.path_parameters and is_unproven:
        rebuild(session)
        steer(case, choices, session, member, share_of_fields=0)
    elif case.path_parameters and choices.random() < 0.75:
        steer(case, choices, session, member, choices.choice([0.2, 0.5, 1]))

    if case.path == "/v1/events":
        if isinstance(case.query, dict) and case.query.get("session"):
            case.query["session"] = session
        Stirrer.begin(session)
    elif case.path.endswith("/capture"):
        named = case.path_parameters.get("session")
        if named != session:
            # It may be one that schemathesis made, whose capture nothing would end.
            case.path_parameters["session"] = f"{named}-absent"
        Stirrer.begin(session)


@schemathesis.hook
def after_call(context, case, response):
    Stirrer.end()
    if case.method.upper() == case.operation.method.upper():
        answers[case.operation.label, response.status_code] += 1
    if case.method.upper() != "GET" and response.status_code < 300:
        intact.discard(str((case.path_parameters or {}).get("session")))
    if case.path == "/v1/drain":
        # A draining node rightly answers 503, which would hide every 5xx that is a fault.
        must("DELETE", "/v1/drain")
