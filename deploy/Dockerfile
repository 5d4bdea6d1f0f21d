# One image for every service. From the repository's root:
#   docker build --file deploy/Dockerfile --tag surrogate-flows:0.1.0 --build-arg APT_PACKAGES=ngspice .
# Any Debian image will do as the base, if its `python` is 3.11 or newer and has venv.
ARG BASE=python:3.12-slim-bookworm

# The bare list, so that no other change to pyproject.toml installs the dependencies again.
FROM ${BASE} AS requirements
COPY pyproject.toml deploy/image/requirements.py /source/
RUN python /source/requirements.py /source/pyproject.toml s3 kubernetes > /requirements.txt

FROM ${BASE} AS dependencies
RUN apt-get update && apt-get install --yes --no-install-recommends binutils
COPY --from=requirements /requirements.txt /source/
# dask-kubernetes asks for the large package `kubernetes`, but talks to the cluster through others.
RUN python -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --no-compile --requirement /source/requirements.txt \
    && /opt/venv/bin/pip uninstall --yes kubernetes
COPY deploy/image/trim.py /source/
RUN /opt/venv/bin/python -B /source/trim.py

FROM dependencies AS product
COPY pyproject.toml README.md /source/
COPY surrogate_core /source/surrogate_core
COPY flows /source/flows
COPY examples /source/examples
RUN /opt/venv/bin/pip install --no-cache-dir --no-compile --no-deps --no-warn-script-location --root /product /source

FROM ${BASE}
COPY --from=dependencies /opt/venv /opt/venv
# The Debian packages of your simulator.
ARG APT_PACKAGES=""
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends tini ${APT_PACKAGES} \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --create-home surrogate \
    && install --directory --owner surrogate --group surrogate /studies
COPY --from=product /product/opt/venv /opt/venv
COPY deploy/image/precompile.py /opt/surrogate/
RUN /opt/venv/bin/python /opt/surrogate/precompile.py
COPY --chmod=755 deploy/image/dask_gate.py deploy/image/drain.py deploy/image/healthy.py /opt/surrogate/
# With HOME and USER set like this, the image also runs under another user id, and with a read-only root.
ENV PATH=/opt/venv/bin:$PATH \
    HOME=/tmp \
    USER=surrogate \
    PREFECT_HOME=/tmp/prefect \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/tmp/prefect-ui \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    DO_NOT_TRACK=1
USER 1000:1000
WORKDIR /studies
ENTRYPOINT ["tini", "--"]
CMD ["surrogate", "--help"]
