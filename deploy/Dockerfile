# One image for every service. From the repository's root:
#   docker build --file deploy/Dockerfile --tag surrogate-flows:0.1.0 --build-arg APT_PACKAGES=ngspice .
FROM python:3.12-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY surrogate_core surrogate_core
COPY flows flows
COPY examples examples
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir ".[s3,kubernetes]"

FROM python:3.12-slim-bookworm
# The Debian packages of your simulator.
ARG APT_PACKAGES=""
RUN apt-get update \
    && apt-get install --yes --no-install-recommends tini ${APT_PACKAGES} \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --create-home surrogate \
    && install --directory --owner surrogate --group surrogate /studies
COPY --from=build /opt/venv /opt/venv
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
