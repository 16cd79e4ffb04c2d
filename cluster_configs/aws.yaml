# A Ray cluster for raysamplers on AWS: `ray up aws.yaml`, and `ray down aws.yaml` when done.
#
# Fill in the three values marked REPLACE. The security group must allow all traffic from itself, and SSH from
# your own address only. Naming one keeps Ray from making its default group, which opens SSH to the world.
cluster_name: raysamplers
max_workers: 4
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false
  use_internal_ips: true  # reach the nodes over your VPN, or from a host in the same network

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # the head runs the driver only
    node_config:
      InstanceType: m7a.xlarge
      ImageId: &image ami-REPLACE  # Ubuntu 24.04 in your region
      SubnetIds: &subnets [subnet-REPLACE]
      SecurityGroupIds: &groups [sg-REPLACE]
      BlockDeviceMappings: &disks  # node types of one's own do not inherit the launcher's disk
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 256}}
  worker:
    min_workers: 0  # a job asks for the CPUs that it can use
    max_workers: 4
    resources: {}
    node_config:
      InstanceType: c7a.4xlarge  # one type for all workers: draws repeat exactly on like processors only
      # InstanceMarketOptions: {MarketType: spot}  # cheaper, and a run leaves a node before it is taken away
      ImageId: *image
      SubnetIds: *subnets
      SecurityGroupIds: *groups
      BlockDeviceMappings: *disks

# Make both first, from the top of a checkout:
#   pip wheel --no-deps -w ~/raysamplers-dist .
#   mkdir -p ~/.ray && (umask 077; openssl rand -hex 32 > ~/.ray/raysamplers_token)
file_mounts:
  ~/raysamplers-dist: ~/raysamplers-dist
  ~/.ray/auth_token: ~/.ray/raysamplers_token

initialization_commands: []
setup_commands:
  - chmod 600 ~/.ray/auth_token
  - sudo apt-get update && sudo apt-get install -y python3-venv
  - python3 -m venv ~/raysamplers-venv
  - ~/raysamplers-venv/bin/pip install "ray[default]==2.61.0" boto3 ~/raysamplers-dist/*.whl
  - >-
    grep -q raysamplers-venv ~/.bashrc ||
    echo 'export PATH=~/raysamplers-venv/bin:$PATH RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0' >> ~/.bashrc
head_setup_commands: []
worker_setup_commands: []

# The dashboard listens on the head's loopback only. Reach it with `ray dashboard`, which tunnels over SSH.
head_start_ray_commands:
  - ray stop  # a second `ray up` must first end the Ray that it started on this node
  - >-
    ulimit -n 65536; RAY_AUTH_MODE=token ray start --head --port=6379 --dashboard-host=127.0.0.1
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; RAY_AUTH_MODE=token ray start --address=$RAY_HEAD_IP:6379
  # AWS announces the end of a spot instance two minutes ahead, in its metadata, and Ray does not look there.
  - >-
    trap '' HUP; metadata=http://169.254.169.254/latest;
    until token=$(curl -sf -m 2 -X PUT -H 'X-aws-ec2-metadata-token-ttl-seconds: 60' $metadata/api/token)
    && curl -sf -m 2 -H "X-aws-ec2-metadata-token: $token" $metadata/meta-data/spot/instance-action
    && RAY_AUTH_MODE=token RAY_ADDRESS=$RAY_HEAD_IP:6379 ray drain-node
    --reason=DRAIN_NODE_REASON_PREEMPTION --reason-message=spot;
    do sleep 5; done </dev/null >~/drain.log 2>&1 &
