# `docker compose up` needs nothing else. docs/deployment.md lists the optional variables.
name: conformal-pce

x-cpce: &cpce
  build: .
  # Fits run in child processes, which an init process reaps.
  init: true
  restart: unless-stopped
  # Longer than CPCE_SHUTDOWN_SECONDS, so that requests in hand finish.
  stop_grace_period: 30s
  depends_on:
    database:
      condition: service_healthy

x-database: &database
  CPCE_DATABASE_URL: postgresql://cpce@database:5432/cpce
  # Apart from the URL, so that the password needs no escaping.
  PGPASSWORD: ${POSTGRES_PASSWORD:-cpce}

services:
  service:
    <<: *cpce
    ports:
      - "127.0.0.1:${CPCE_PORT:-8000}:8000"
    environment:
      <<: *database
      CPCE_API_KEYS: ${CPCE_API_KEYS:-}
      CPCE_READ_ONLY_KEYS: ${CPCE_READ_ONLY_KEYS:-}
      # The port is published on loopback only. Set keys before you publish it any wider.
      CPCE_ALLOW_NO_KEY: "true"
      CPCE_ALLOWED_HOSTS: ${CPCE_ALLOWED_HOSTS:-service}
      # Queued fits are left to the workers.
      CPCE_FIT_PROCESSES: "0"
      CPCE_SHUTDOWN_SECONDS: "20"

  # More of them: docker compose up --scale worker=3
  worker:
    <<: *cpce
    command: ["worker"]
    environment: *database
    # The image's check asks the HTTP port, and a worker has none.
    healthcheck:
      disable: true

  database:
    image: postgres:17-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: cpce
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-cpce}
      POSTGRES_DB: cpce
    volumes:
      - registry:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the temporary server of the first start answers on the socket only.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "cpce", "--dbname", "cpce"]
      interval: 3s
      timeout: 5s
      retries: 20

volumes:
  registry:
