"""Starts a server and lets schemathesis call it. tests/release/api gives it a network to itself."""

import argparse
import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import schemathesis.cli
import steering

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]
REDIS_PORT = 6379


def parse_arguments():
    parser = argparse.ArgumentParser(
        prog="tests/release/api", formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=0, help="decides the requests")
    parser.add_argument("--size", type=int, default=200, help="cases for an operation in a phase")
    parser.add_argument("--phases", default="examples,coverage,fuzzing,stateful", help="to run")
    parser.add_argument("--cluster", action="store_true", help="keep the sessions in Redis")
    return parser.parse_args()


def bring_up_loopback():
    # A namespace that was just made is the only kind in which nothing is up.
    if subprocess.check_output(["ip", "link", "show", "up"]).strip():
        sys.exit("this needs a fresh network namespace, so start it through tests/release/api")
    subprocess.check_call(["ip", "link", "set", "lo", "up"])


@contextlib.contextmanager
def running(command, port):
    """Runs a server, from when it listens on `port`."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("TALKBURST_")}
    process = subprocess.Popen(
        ["setpriv", "--pdeathsig", "KILL", *command], env=clean, stdout=subprocess.DEVNULL
    )
    try:
        give_up = time.monotonic() + 30
        while not is_listening(port):
            if process.poll() is not None or time.monotonic() > give_up:
                sys.exit(f"{command[0]} did not start")
            time.sleep(0.05)
        yield
        if process.poll() is not None:
            sys.exit(f"{command[0]} ended with status {process.returncode}")
    finally:
        process.kill()
        process.wait()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((steering.HOST, port)) == 0


def run_schemathesis(arguments):
    """Returns its exit status."""
    flags = {
        "--checks": ",".join(CHECKS),
        "--phases": arguments.phases,
        "--seed": arguments.seed,
        "--max-examples": arguments.size,
        "--header": f"Authorization: Bearer {steering.TOKEN}",
    }
    settings = Path(__file__).with_name("schemathesis.toml")
    command = ["--config-file", str(settings), "run", f"{steering.URL}/openapi.json"]
    try:
        schemathesis.cli.schemathesis(command + [f"{flag}={it}" for flag, it in flags.items()])
    except SystemExit as end:
        return end.code


def main():
    arguments = parse_arguments()
    bring_up_loopback()
    os.environ["no_proxy"] = "*"
    # Enough ports that no join gets the 503 of a node that has run out.
    server = ["talkburst", "serve", "--workers", "2", "--pin-workers", "false"]
    server += ["--media-ports", "20000-29999"]
    server += ["--admin-token", steering.TOKEN, "--log-level", "error"]
    with contextlib.ExitStack() as stack:
        os.chdir(stack.enter_context(tempfile.TemporaryDirectory()))
        if arguments.cluster:
            stack.enter_context(running(["redis-server", "--save", ""], REDIS_PORT))
            server += ["--store", f"redis://{steering.HOST}:{REDIS_PORT}", "--lease-ms", "10000"]
        stack.enter_context(running(server, steering.PORT))
        steering.wait_until_ready()
        operations = steering.operations()
        status = run_schemathesis(arguments)

    # Schemathesis reads this one to begin with, and does not call it again.
    operations.remove("GET /openapi.json")
    if not arguments.cluster:
        operations.remove("GET /v1/cluster")
    answers = steering.answers
    succeeded = {operation for operation, code in answers if code < 300}
    for operation in sorted(operations - succeeded):
        print(f"FAULT: {operation} never succeeded, so its reply was not checked")
    successes = sum(count for (_, code), count in answers.items() if code < 300)
    print(f"{answers.total()} calls, {successes} with a 2xx, from {len(succeeded)} operations")
    return status or int(not operations <= succeeded)


if __name__ == "__main__":
    sys.exit(main())
