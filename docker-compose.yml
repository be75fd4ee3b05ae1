# The live stack. Copy .env.example to .env and fill it in; docs/operations.md has the rest.
name: bondtape

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local  # rotates, so that logs cannot fill the ledger's disk

services:
  publisher:
    <<: *service
    build: .
    init: true  # so that a signal also stops a one-off command, such as `backfill`
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    stop_grace_period: 45s  # a stop stores any close under way, and may wait for the ledger
    environment:
      BONDTAPE_CONFIG: /etc/bondtape/compose.toml
      BONDTAPE_BROKER_PASSWORD: ${BONDTAPE_BROKER_PASSWORD:?copy .env.example to .env and choose a broker password for the publisher}
      BONDTAPE_LEDGER_URL: ${BONDTAPE_LEDGER_URL:-}
    volumes:
      - ./config:/etc/bondtape:ro
      - ledger:/data
    ports:
      - 127.0.0.1:${BONDTAPE_HTTP_PORT:-8080}:8080
    # Also orders the stop: the broker stays until the publisher has marked the tape offline.
    depends_on: [mosquitto]

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    entrypoint: [sh, /mosquitto/config/entrypoint.sh]
    environment:
      BONDTAPE_BROKER_PASSWORD: ${BONDTAPE_BROKER_PASSWORD:?copy .env.example to .env and choose a broker password for the publisher}
      BONDTAPE_FEED_PASSWORD: ${BONDTAPE_FEED_PASSWORD:?copy .env.example to .env and choose a broker password for feeds}
    volumes:
      - ./config/mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data
    ports:
      - 127.0.0.1:${BONDTAPE_MQTT_PORT:-1883}:1883
      - 127.0.0.1:${BONDTAPE_WEBSOCKET_PORT:-9001}:9001
    healthcheck:
      test: [CMD, mosquitto_sub, -h, 127.0.0.1, -p, "1883", -t, tape/v1/status, -E, -W, "4"]
      interval: 30s
      timeout: 5s

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.1
    cap_drop: [ALL]
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
    volumes:
      - ./config/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports:
      - 127.0.0.1:${PROMETHEUS_PORT:-9090}:9090

  grafana:
    <<: *service
    image: grafana/grafana:12.3.3
    cap_drop: [ALL]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?copy .env.example to .env and choose an admin password for Grafana}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/bondtape.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./config/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./config/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./config/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports:
      - 127.0.0.1:${GRAFANA_PORT:-3000}:3000
    depends_on: [prometheus]

volumes:
  ledger:
  mosquitto:
  prometheus:
  grafana:
