# The image for kuberay.yaml. From the top of a checkout:
#   docker build -f cluster_configs/Dockerfile -t raysamplers:0.2.0 .
FROM rayproject/ray:2.61.0-py311-cpu
COPY --chown=ray pyproject.toml constraints.txt README.md LICENSE /tmp/source/
COPY --chown=ray raysamplers /tmp/source/raysamplers
COPY --chown=ray actors /tmp/source/actors
RUN pip install --no-cache-dir -c /tmp/source/constraints.txt /tmp/source
# Compiled code serves one type of processor, so name one that all nodes can run. With AVX-512, x86-64-v4 is quicker.
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=""
RUN raysamplers compile
