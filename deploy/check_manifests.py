"""Holds the Kubernetes and Compose files against schemas, each other and the server.

deploy/check runs this, with the talkburst binary as its argument.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import kubernetes_validate
import yaml
from cloudcoil.models.prometheus_operator.v1 import PodMonitor

DEPLOY = Path(__file__).parent
KUBERNETES_VERSION = "1.33"
# What the kubelet would fill in.
POD_FIELDS = {
    "spec.nodeName": "host-1.example.org",
    "status.hostIP": "127.0.0.1",
    "requests.cpu": "2",
}
# The keys of the Secret that docs/deployment.md has the operator make.
SECRET_KEYS = ["token", "store-password"]


def load(path: str) -> Any:
    return yaml.safe_load((DEPLOY / path).read_text())


def check_settings(config: str, variables: dict[str, str]) -> None:
    """The server knows every variable, and accepts them together with the file."""
    command = [sys.argv[1], "check-config"]
    usage = subprocess.check_output([*command, "--help"], text=True)
    for name in variables:
        assert re.search(rf"\b{name}\b", usage), f"{name} is no setting"
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(config)
        file.flush()
        subprocess.check_output([*command, file.name], env=variables)


def check_compose() -> None:
    service = load("docker/compose.yaml")["services"]["talkburst"]
    defaults = {
        name: re.sub(r"\$\{\w+:-(.*)\}", r"\1", value)
        for name, value in service["environment"].items()
    }
    check_settings("", defaults)
    probe = "/dev/tcp/" + defaults["TALKBURST_METRICS"].replace(":", "/")
    assert probe in service["healthcheck"]["test"][-1]


def pod_variables(container: dict[str, Any]) -> dict[str, str]:
    variables: dict[str, str] = {}
    for entry in container["env"]:
        if "value" in entry:
            value = re.sub(r"\$\((\w+)\)", lambda it: variables[it[1]], entry["value"])
        else:
            [source] = entry["valueFrom"].values()
            value = POD_FIELDS[source.get("fieldPath") or source["resource"]]
        variables[entry["name"]] = value
    return variables


def check_references(manifests: dict[str, Any]) -> None:
    pod = manifests["Deployment"]["spec"]["template"]
    [container] = pod["spec"]["containers"]
    labels = pod["metadata"]["labels"]
    assert manifests["Service"]["spec"]["selector"] == labels
    for kind in ["Deployment", "PodDisruptionBudget", "PodMonitor"]:
        assert manifests[kind]["spec"]["selector"]["matchLabels"] == labels, kind

    # Each port's name stands for the setting that opens it.
    variables = pod_variables(container)
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    [api] = manifests["Service"]["spec"]["ports"]
    assert variables["TALKBURST_ADMIN"].endswith(f":{ports[api['targetPort']]}")
    probes = [it["httpGet"] for key, it in container.items() if key.endswith("Probe")]
    for user in probes + manifests["PodMonitor"]["spec"]["podMetricsEndpoints"]:
        assert variables["TALKBURST_METRICS"].endswith(f":{ports[user['port']]}"), user

    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    config = manifests["ConfigMap"]["data"][
        container["args"][-1].removeprefix(mounts["config"] + "/")
    ]
    with tempfile.TemporaryDirectory() as secrets:
        for key in SECRET_KEYS:
            Path(secrets, key).write_text("0123456789abcdef")
        check_settings(config.replace(mounts["secrets"], secrets), variables)


def check_kubernetes() -> None:
    names = load("kubernetes/kustomization.yaml")["resources"]
    manifests = {it["kind"]: it for it in (load(f"kubernetes/{n}") for n in names)}
    for kind, manifest in manifests.items():
        if kind == "PodMonitor":
            # The model drops a key that it does not know.
            parsed = PodMonitor.model_validate(manifest)
            assert parsed.model_dump(by_alias=True, exclude_unset=True) == manifest
        else:
            kubernetes_validate.validate(manifest, KUBERNETES_VERSION, strict=True)
    check_references(manifests)


check_compose()
check_kubernetes()
