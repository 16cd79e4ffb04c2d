"""The cluster configurations, against Ray's and Kubernetes's schemas and ShellCheck."""

import json
import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml

from scripts.patience import finish, wait_until
from tests.conftest import ROOT
from tests.engine import launcher

CONFIGS = ROOT / "cluster_configs"


@pytest.mark.parametrize("name", ["aws.yaml", "on_premises.yaml"])
def test_launcher_files_fit_rays_schema_and_use_a_token(name):
    config = yaml.safe_load((CONFIGS / name).read_text())
    schema = Path(metadata.distribution("ray").locate_file("ray/autoscaler/ray-schema.json"))
    jsonschema.validate(config, json.loads(schema.read_text()))
    (stop, head), (also, worker, *_) = config["head_start_ray_commands"], config["worker_start_ray_commands"]
    starts = [head, worker]
    assert stop == also == "ray stop"
    assert all("RAY_AUTH_MODE=token ray start" in command for command in starts)
    assert "--dashboard-host=127.0.0.1" in starts[0]
    assert "0.0.0.0" not in json.dumps(config)


def test_aws_never_uses_rays_open_security_group():
    config = yaml.safe_load((CONFIGS / "aws.yaml").read_text())
    assert all(kind["node_config"]["SecurityGroupIds"] for kind in config["available_node_types"].values())


def test_launcher_files_keep_the_defaults_that_they_need():
    aws, own = (yaml.safe_load((CONFIGS / name).read_text()) for name in ("aws.yaml", "on_premises.yaml"))
    assert all(kind["node_config"]["BlockDeviceMappings"] for kind in aws["available_node_types"].values())
    assert own["auth"]["ssh_private_key"]


def test_own_hosts_get_the_autoscaler_that_starts_them_all(tmp_path):
    """`ray up` exports the variable that selects version 2, and Ray itself says here which one the head gets."""
    launcher.stub(
        tmp_path, "ray", f"{sys.executable} -c 'import ray; print(ray._config.enable_autoscaler_v2())'"
    )
    start = launcher.config("on_premises.yaml")["head_start_ray_commands"][-1]
    command = launcher.shell(tmp_path, f"export RAY_enable_autoscaler_v2=1; {start}")
    assert subprocess.run(command, capture_output=True, text=True).stdout == "False\n"


def test_an_aws_worker_drains_itself_on_notice_and_not_before(tmp_path):
    launcher.stub(tmp_path, "ray", 'echo "$RAY_AUTH_MODE $RAY_ADDRESS $*" >>~/called')
    asked, called = tmp_path / "asked", tmp_path / "called"
    asked.touch()
    watcher = subprocess.Popen(launcher.spot_watcher(tmp_path), env=os.environ | {"RAY_HEAD_IP": "head"})
    try:
        wait_until(lambda: asked.read_text().count("asked") > 1 or watcher.poll() is not None, 30)
        assert not called.exists()
    finally:
        (tmp_path / "notice").touch()
        finish(watcher, 30)
    (call,) = called.read_text().splitlines()
    assert call.startswith("token head:6379 drain-node --reason=DRAIN_NODE_REASON_PREEMPTION")


def test_kuberay_pods_and_policy_fit_the_kubernetes_schema():
    cluster, policy, claim = yaml.safe_load_all((CONFIGS / "kuberay.yaml").read_text())
    version = kubernetes_validate.utils.latest_version()
    kubernetes_validate.validate(policy, version, strict=True)
    kubernetes_validate.validate(claim, version, strict=True)
    (volume,) = cluster["spec"]["headGroupSpec"]["template"]["spec"]["volumes"]
    assert volume["persistentVolumeClaim"]["claimName"] == claim["metadata"]["name"]
    assert cluster["spec"]["enableInTreeAutoscaling"]
    assert cluster["spec"]["headGroupSpec"]["serviceType"] == "ClusterIP"
    for group in (cluster["spec"]["headGroupSpec"], *cluster["spec"]["workerGroupSpecs"]):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "ray"}, **group["template"]}
        kubernetes_validate.validate(pod, version, strict=True)
        environment = {variable["name"]: variable for variable in pod["spec"]["containers"][0]["env"]}
        assert environment["RAY_AUTH_MODE"]["value"] == "token"
        assert "secretKeyRef" in environment["RAY_AUTH_TOKEN"]["valueFrom"]


def test_shell_scripts_pass_shellcheck():
    scripts = [
        "cluster_configs/slurm.sh",
        "scripts/run",
        "scripts/test",
        "scripts/lowest",
        "scripts/newest",
        "scripts/_venv.sh",
        ".ci/run",
    ]
    checker = Path(sys.executable).with_name("shellcheck")
    result = subprocess.run([checker, "-x", *scripts], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
    assert "RAY_AUTH_MODE=token" in (CONFIGS / "slurm.sh").read_text()
