# Put POSTGRES_PASSWORD, REDIS_PASSWORD and ADMIN_TOKEN in .env, then: docker compose up --build --scale worker=2
# Any other setting in .env reaches every role. See docs/deployment.md.
name: skyweir

# Docker keeps every line for ever unless it is told otherwise.
x-logging: &logging
  driver: json-file
  options: { max-size: 20m, max-file: "5" }

x-role: &role
  build: .
  restart: unless-stopped
  logging: *logging
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # A worker has 25 seconds to finish its batches.
  stop_grace_period: 30s
  env_file:
    - path: .env
      required: false
  environment:
    DATABASE_URL: postgres://skyweir:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/skyweir
    REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379
    ADMIN_TOKEN: ${ADMIN_TOKEN:?set it in .env}
    RELAY_URL: ${RELAY_URL-wss://bsky.network}
    HOST: 0.0.0.0
    PORT: "3000"
    # These would win, from .env, and the published port would then lead nowhere.
    SKYWEIR_HOST: ""
    SKYWEIR_PORT: ""
  depends_on:
    postgres: { condition: service_healthy }
    redis: { condition: service_healthy }
  healthcheck:
    test:
      [
        CMD,
        node,
        -e,
        "fetch('http://127.0.0.1:' + (Number(process.env.SKYWEIR_PORT) || process.env.PORT) + '/ready').then(({ ok }) => process.exit(ok ? 0 : 1))",
      ]
    interval: 10s
    timeout: 5s
    start_period: 60s

services:
  postgres:
    image: postgres:18
    restart: unless-stopped
    logging: *logging
    command:
      [
        postgres,
        -c,
        shared_buffers=1GB,
        -c,
        max_wal_size=8GB,
        -c,
        checkpoint_timeout=15min,
        -c,
        max_connections=200,
        -c,
        random_page_cost=1.1,
        -c,
        jit=off,
      ]
    shm_size: 1gb
    # It writes a checkpoint as it stops. Killed after Docker's ten seconds, it would replay up to 8 GB of WAL.
    stop_grace_period: 5m
    environment:
      POSTGRES_USER: skyweir
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck:
      # Over TCP, since the first start has a temporary server on the socket alone.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=skyweir]
      interval: 5s
      start_period: 60s

  redis:
    image: redis:7.4
    restart: unless-stopped
    logging: *logging
    command:
      - redis-server
      - --requirepass
      - ${REDIS_PASSWORD:?set it in .env}
      - --appendonly
      - "yes"
      - --maxmemory-policy
      - noeviction
      - --save
      - ""
      - --auto-aof-rewrite-min-size
      - 512mb
    stop_grace_period: 1m
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s

  reader:
    <<: *role
    command: [reader]

  worker:
    <<: *role
    # Each container has a host name of its own, and keeps it through restarts.
    entrypoint: [sh, -c, 'SKYWEIR_CONSUMER_ID="$$HOSTNAME" exec skyweir "$$@"', skyweir]
    command: [worker]

  hydrator:
    <<: *role
    command: [hydrator]
    # Repos are downloaded to /tmp, and blobs are kept in /app/data if HYDRATE_BLOBS is set.
    volumes: [/tmp, "blobs:/app/data"]

  api:
    <<: *role
    command: [api]
    volumes: [/tmp]
    ports: ["${PUBLISH:-127.0.0.1:3000}:3000"]

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    logging: *logging
    volumes:
      - ./monitoring/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./monitoring/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]

  grafana:
    profiles: [monitoring]
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    logging: *logging
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${ADMIN_TOKEN:?set it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./monitoring/grafana/datasource.yml:/etc/grafana/provisioning/datasources/skyweir.yml:ro
      - ./monitoring/grafana/provider.yml:/etc/grafana/provisioning/dashboards/skyweir.yml:ro
      - ./monitoring/grafana/skyweir.json:/etc/grafana/dashboards/skyweir.json:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3001:3000"]
    depends_on: [prometheus]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]

volumes:
  postgres:
  redis:
  blobs:
  prometheus:
  grafana:
