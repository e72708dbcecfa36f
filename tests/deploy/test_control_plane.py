"""The manifests on a real Kubernetes API server, and the compose file in Compose.

There is no node, so pods are admitted and created, but never run.
"""

import contextlib
import json
import os
import secrets
import shutil
import subprocess

import pytest

from ambifix_cli.live.config import read_fleet
from ambifix_cli.main import build_parser
from tests.support.corpus import PROJECT
from tests.support.load import DEPLOY
from tests.support.server import eventually, free_port

PATH = os.pathsep.join([str(PROJECT / ".tools/conda/bin"), os.environ["PATH"]])


def program(name):
    if (path := shutil.which(name, path=PATH)) is None:
        pytest.skip(f"{name} is not installed; .ci/install-tools takes it from conda-forge")
    return path


@contextlib.contextmanager
def running(folder, name, **flags):
    options = [f"--{flag.replace('_', '-')}={value}" for flag, value in flags.items()]
    with (folder / f"{name}.log").open("wb") as log:
        process = subprocess.Popen([program(name), *options], stdout=log, stderr=log)
    try:
        yield
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def kubectl(tmp_path):
    store, peers, api = (f"127.0.0.1:{free_port()}" for _ in range(3))
    token = secrets.token_hex()
    key = tmp_path / "accounts.key"
    subprocess.run([program("openssl"), "genrsa", "-out", key], check=True, capture_output=True)
    (tmp_path / "tokens.csv").write_text(f"{token},tester,1,system:masters\n")
    cluster = {"server": f"https://{api}", "insecure-skip-tls-verify": True}
    configuration = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "own", "cluster": cluster}],
        "users": [{"name": "own", "user": {"token": token}}],
        "contexts": [{"name": "own", "context": {"cluster": "own", "user": "own"}}],
        "current-context": "own",
    }
    (kubeconfig := tmp_path / "kubeconfig").write_text(json.dumps(configuration))

    def call(*arguments):
        command = [program("kubectl"), f"--kubeconfig={kubeconfig}", "--namespace=fleet"]
        command += [f"--cache-dir={tmp_path}/cache", *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    with (
        running(
            tmp_path,
            "etcd",
            data_dir=tmp_path / "etcd",
            listen_client_urls=f"http://{store}",
            advertise_client_urls=f"http://{store}",
            listen_peer_urls=f"http://{peers}",
            unsafe_no_fsync="true",
        ),
        running(
            tmp_path,
            "kube-apiserver",
            etcd_servers=f"http://{store}",
            bind_address="127.0.0.1",
            advertise_address="127.0.0.1",
            endpoint_reconciler_type="none",
            secure_port=api.partition(":")[2],
            cert_dir=tmp_path / "certificates",
            token_auth_file=tmp_path / "tokens.csv",
            service_cluster_ip_range="10.0.0.0/24",
            service_account_issuer=f"https://{api}",
            service_account_key_file=key,
            service_account_signing_key_file=key,
        ),
    ):
        eventually(lambda: call("get", "--raw=/readyz").returncode == 0, seconds=600)
        controllers = "deployment,replicaset,serviceaccount,statefulset"
        flags = {"kubeconfig": kubeconfig, "leader_elect": "false", "secure_port": 0}
        with running(tmp_path, "kube-controller-manager", controllers=controllers, **flags):
            yield call


def test_the_manifests_give_pods_under_the_restricted_level(kubectl, tmp_path):
    assert kubectl("create", "namespace", "fleet").returncode == 0
    levels = [f"pod-security.kubernetes.io/{mode}=restricted" for mode in ("enforce", "warn")]
    assert kubectl("label", "namespace", "fleet", *levels).returncode == 0

    applied = kubectl("apply", "--warnings-as-errors", "--kustomize", DEPLOY / "kubernetes")
    assert applied.returncode == 0, applied.stderr
    assert "networkpolicy" in applied.stdout

    overlay = DEPLOY / "kubernetes-with-adapter"
    assert kubectl("apply", "--warnings-as-errors", "--kustomize", overlay).returncode == 0
    kinds = kubectl("get", "hpa", "ambifix", "--output=jsonpath={.spec.metrics[*].type}").stdout
    assert sorted(kinds.split()) == ["Pods", "Resource"]

    def pods(name, count):
        found = kubectl("get", "pods", f"--selector=app.kubernetes.io/name={name}", "--output=json")
        items = json.loads(found.stdout)["items"]
        return len(items) == count and items

    (pod,) = eventually(lambda: pods("ambifix", 1), seconds=600)
    variables = {each["name"]: each for each in pod["spec"]["containers"][0]["env"]}
    assert not variables["AMBIFIX_API_KEYS"]["valueFrom"]["secretKeyRef"].get("optional")
    # The level is really in force: a pod without our security settings is refused.
    assert "violates PodSecurity" in kubectl("run", "careless", "--image=ambifix").stderr

    shutil.copytree(DEPLOY, copy := tmp_path / "deploy")
    manifest = copy / "live/gateways.yaml"
    manifest.write_text(manifest.read_text().replace("replicas: 2", "replicas: 3"))
    applied = kubectl("apply", "--warnings-as-errors", "--kustomize", copy / "live")
    assert applied.returncode == 0, applied.stderr
    for k, gateway in enumerate(eventually(lambda: pods("ambifix-live", 3), seconds=600)):
        (container,) = gateway["spec"]["containers"]
        assert gateway["metadata"]["labels"]["apps.kubernetes.io/pod-index"] == str(k)
        assert container["image"] == pod["spec"]["containers"][0]["image"]
        arguments = [each.replace("$(POD_INDEX)", str(k)) for each in container["args"]]
        assert rovers_of(arguments) == [["tractor-1", "dam"], ["tractor-2"], ["drone"]][k]


def rovers_of(arguments):
    own = [each.replace("/etc/ambifix", f"{DEPLOY}/live") for each in arguments]
    return list(read_fleet(build_parser().parse_args(own)).rovers)


def test_compose_accepts_its_files():
    command = [
        program("docker-compose"),
        f"--file={DEPLOY}/live/compose.yaml",
        "config",
        "--format=json",
    ]
    output = subprocess.check_output(command, env=os.environ | {"AMBIFIX_API_KEYS": "k"})
    services = json.loads(output)["services"]
    assert services.keys() == {"ambifix-1", "ambifix-2", "proxy", "gateway-0", "gateway-1"}
    gateways = [services[f"gateway-{k}"] for k in range(2)]
    shards = [rovers_of(each["entrypoint"][1:] + each["command"]) for each in gateways]
    assert shards == [["tractor-1", "drone"], ["tractor-2", "dam"]]
    assert gateways[0]["image"] == services["ambifix-1"]["image"]
    assert services["ambifix-2"]["environment"]["AMBIFIX_API_KEYS"] == "k"
    assert services["ambifix-2"]["read_only"]
    assert [name for name, service in services.items() if "build" in service] == ["ambifix-1"]
