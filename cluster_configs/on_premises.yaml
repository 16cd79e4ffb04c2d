# A Ray cluster for raysamplers on your own hosts: `ray up on_premises.yaml`.
#
# The hosts need SSH, Python 3.11 or later with venv, and a private network. Ray listens on that network, behind
# the token; its traffic is not encrypted, so let the firewall admit only these hosts. Replace the addresses.
# `ray up` stops any other Ray on them.
cluster_name: raysamplers
max_workers: 2

provider:
  type: local
  head_ip: 192.0.2.1
  worker_ips: [192.0.2.2, 192.0.2.3]

auth:
  ssh_user: REPLACE
  ssh_private_key: ~/.ssh/REPLACE  # it is copied to the head, which starts the workers with it

# Make both first, from the top of a checkout:
#   pip wheel --no-deps -w ~/raysamplers-dist .
#   mkdir -p ~/.ray && (umask 077; openssl rand -hex 32 > ~/.ray/raysamplers_token)
file_mounts:
  ~/raysamplers-dist: ~/raysamplers-dist
  ~/.ray/auth_token: ~/.ray/raysamplers_token

initialization_commands: []
setup_commands:
  - chmod 600 ~/.ray/auth_token
  - python3 -m venv ~/raysamplers-venv
  - ~/raysamplers-venv/bin/pip install "ray[default]==2.61.0" ~/raysamplers-dist/*.whl
  - >-
    grep -q raysamplers-venv ~/.bashrc ||
    echo 'export PATH=~/raysamplers-venv/bin:$PATH RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0' >> ~/.bashrc
head_setup_commands: []
worker_setup_commands: []

# The dashboard listens on the head's loopback only. Reach it with `ray dashboard`, which tunnels over SSH.
# `ray up` asks for version 2 of the autoscaler, which counts the head among the workers and leaves a host unstarted.
head_start_ray_commands:
  - ray stop  # a second `ray up` must first end the Ray that it started on this node
  - >-
    ulimit -n 65536; RAY_enable_autoscaler_v2=0 RAY_AUTH_MODE=token ray start --head --port=6379
    --dashboard-host=127.0.0.1 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; RAY_AUTH_MODE=token ray start --address=$RAY_HEAD_IP:6379
