# The whole system on a simulated street: docker compose up --wait
# Without COBATT_OPERATOR_TOKEN a token is made and shown once, in: docker compose logs api

x-environment: &environment
  COBATT_REDIS_URL: redis://bus:6379
  COBATT_LOG_LEVEL: ${COBATT_LOG_LEVEL:-info}

x-health: &health
  interval: 10s
  timeout: 10s
  retries: 3
  start_period: 60s

x-service: &service
  # Built once, by `api`.
  image: localhost/cobatt:compose
  pull_policy: never
  environment: *environment
  depends_on: [bus]
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: [no-new-privileges]

services:
  bus:
    image: docker.io/valkey/valkey:9
    # It is not published, so only these containers can reach it.
    command:
      - valkey-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
      - --protected-mode
      - "no"
    volumes: ["data:/data"]
    restart: unless-stopped
    healthcheck:
      <<: *health
      test: valkey-cli ping | grep -q PONG

  simulator:
    <<: *service
    command: [serve, simulator]
    environment:
      <<: *environment
      COBATT_DEMO_HOST: simulator
      # Where its chargers dial.
      COBATT_OCPP_HOST: gateway
      COBATT_DEMO_SCHEME: ${COBATT_DEMO_SCHEME:-hybrid}
      COBATT_DEMO_SPEED: ${COBATT_DEMO_SPEED:-60}
    healthcheck:
      <<: *health
      test: python /opt/cobatt/healthy.py simulator

  gateway:
    <<: *service
    command: [serve, gateway]
    environment:
      <<: *environment
      # The chargers' port is not published, so only these containers can reach it.
      COBATT_OCPP_HOST: 0.0.0.0
    # So that it stops first, while there are still batteries to release.
    depends_on: [bus, simulator]
    healthcheck:
      <<: *health
      test: python /opt/cobatt/healthy.py gateway

  forecaster:
    <<: *service
    command: [serve, forecaster]
    healthcheck:
      <<: *health
      test: python /opt/cobatt/healthy.py forecaster

  optimizer:
    <<: *service
    command: [serve, optimizer]
    environment:
      <<: *environment
      COBATT_SOLVER: ${COBATT_SOLVER:-piqp}
    healthcheck:
      <<: *health
      test: python /opt/cobatt/healthy.py optimizer

  virtualizer:
    <<: *service
    command: [serve, virtualizer]
    healthcheck:
      <<: *health
      test: python /opt/cobatt/healthy.py virtualizer

  api:
    <<: *service
    build:
      context: .
      dockerfile: deploy/Dockerfile
    pull_policy: build
    command: [serve, api]
    environment:
      <<: *environment
      COBATT_HOST: 0.0.0.0
      # Passed through. Older podman-compose would take an empty default, unexpanded, as the token itself.
      COBATT_OPERATOR_TOKEN:
    ports: ["127.0.0.1:${COBATT_PORT:-8000}:8000"]
    healthcheck:
      <<: *health
      # No proxy: Docker may hand the host's to a container.
      test: python -c "import httpx; httpx.get('http://127.0.0.1:8000/readyz', trust_env=False).raise_for_status()"

volumes:
  data:
