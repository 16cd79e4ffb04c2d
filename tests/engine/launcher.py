"""Runs commands from the launcher files, with nothing on the path but stand-ins."""

import shutil

import yaml

from tests.conftest import ROOT

# Answers as the instance metadata service does: only to a token, and with 404 until there is a notice.
CURL = """
case "$*" in
    *"-X PUT"*"X-aws-ec2-metadata-token-ttl-seconds: "*/latest/api/token) echo secret ;;
    *"X-aws-ec2-metadata-token: secret "*/latest/meta-data/spot/instance-action)
        echo asked >>~/asked
        test -e ~/notice ;;
    *) exit 22 ;;
esac
"""


def config(name):
    return yaml.safe_load((ROOT / "cluster_configs" / name).read_text())


def stub(folder, name, script):
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)


def shell(folder, command):
    """The arguments that run a command with this folder as its home and its whole path."""
    return [
        shutil.which("env"),
        f"PATH={folder}",
        f"HOME={folder}",
        shutil.which("bash"),
        "--norc",
        "-c",
        command,
    ]


def spot_watcher(folder):
    """The last command of an AWS worker, run to its end. A file named `notice` announces the instance's end."""
    stub(folder, "curl", CURL)
    stub(folder, "sleep", f"{shutil.which('sleep')} 0.1")
    return shell(folder, config("aws.yaml")["worker_start_ray_commands"][-1] + " wait")
