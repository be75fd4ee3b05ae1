FROM python:3.11.14-slim-bookworm AS base

FROM base AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY bondtape bondtape
COPY feeds feeds
COPY publisher publisher
RUN python -m venv /opt/bondtape \
    && /opt/bondtape/bin/pip install --no-cache-dir -c constraints.txt '.[postgres]'

FROM base
# A new volume takes its owner from this folder.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data bondtape \
    && install -d -o bondtape -g bondtape /data
COPY --from=build /opt/bondtape /opt/bondtape
COPY config/image.toml /etc/bondtape/image.toml
ENV PATH="/opt/bondtape/bin:$PATH" \
    PYTHONUNBUFFERED=1 \
    BONDTAPE_DATA_DIR=/data \
    BONDTAPE_CONFIG=/etc/bondtape/image.toml
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8080 1883

# /healthz, not /readyz: a restart does nothing for a broker or database that is down.
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "from http.client import HTTPConnection; c = HTTPConnection('127.0.0.1', 8080, timeout=4); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]

# No shell in between, so SIGTERM reaches the service.
ENTRYPOINT ["bondtape"]
CMD ["run"]
