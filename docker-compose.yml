# A cluster on one machine: docker compose up. docs/deploy.md lists the variables that it takes.
x-millrace: &millrace
  image: ${MILLRACE_IMAGE:-millrace}
  restart: unless-stopped
  volumes:
    # A new volume starts with the examples.
    - ${MILLRACE_FLOWS:-flows}:/flows
    # It stays empty unless MILLRACE_STORAGE_URL is file:///storage.
    - ${STORAGE_FOLDER:-storage}:/storage

x-settings: &settings
  MILLRACE_DATABASE_URL: postgres://millrace@postgres/millrace
  PGPASSWORD: ${POSTGRES_PASSWORD:-millrace}
  # Steps can read these, so the AWS keys that your shell happens to have are not passed on.
  AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY_ID:-}
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_ACCESS_KEY:-}
  # Those without a value are passed on if they are set.
  AWS_ENDPOINT_URL_S3:
  AWS_REGION:
  MILLRACE_HEARTBEAT_MS:
  MILLRACE_LEASE_MS:
  MILLRACE_LOG_LEVEL:
  MILLRACE_MAX_STORED_BYTES:
  MILLRACE_MAX_WORKSPACE_BYTES:
  MILLRACE_QUEUE_LIMITS:
  MILLRACE_STORAGE_URL:
  MILLRACE_TZ:

services:
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:18}
    restart: unless-stopped
    # Enough for about thirty workers.
    command: [postgres, -c, max_connections=300]
    shm_size: 256m
    environment:
      POSTGRES_USER: millrace
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-millrace}
      # The default has the major version in it, so a newer image would start empty instead of refusing the old files.
      PGDATA: /var/lib/postgresql/millrace
    volumes:
      - postgres:/var/lib/postgresql
    healthcheck:
      # Over TCP, since the server that runs during the first set-up has only a socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=millrace]
      interval: 5s
      start_period: 2m

  api:
    <<: *millrace
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args:
        NODE_IMAGE: ${NODE_IMAGE:-node:24-bookworm-slim}
    command: [api]
    environment:
      <<: *settings
      # As with `millrace up`, this machine needs no login until a password or a token is set.
      MILLRACE_NO_AUTH: "true"
      MILLRACE_AUTH_PASSWORD:
      MILLRACE_TOKEN:
      # Other names are refused, so that no web page can reach it by pointing its own name here.
      MILLRACE_ALLOWED_HOSTS: api,${MILLRACE_ALLOWED_HOSTS:-}
      MILLRACE_PUBLIC_METRICS: "true"
    ports:
      - 127.0.0.1:${MILLRACE_PORT:-3000}:3000
    depends_on:
      postgres: { condition: service_healthy }

  worker:
    <<: *millrace
    command: [worker]
    deploy:
      replicas: 2
    environment:
      <<: *settings
      MILLRACE_URL: http://api:3000
      MILLRACE_SLOTS:
    # The 30 s for which a worker drains, and time to hand back the rest.
    stop_grace_period: 50s
    depends_on:
      postgres: { condition: service_healthy }
      # It builds the image, and fills a new flows volume.
      api: { condition: service_started }

  prometheus:
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v3.5.0}
    restart: unless-stopped
    volumes:
      - ./deploy/prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./helm/millrace/files/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    ports:
      - 127.0.0.1:${PROMETHEUS_PORT:-9090}:9090
    healthcheck:
      test: [CMD, promtool, query, instant, "http://127.0.0.1:9090", "1"]
      interval: 15s

volumes:
  flows:
  postgres:
  prometheus:
  storage:
