# Replicas behind nginx on http://127.0.0.1:8000, and Prometheus on http://127.0.0.1:9090.
# They serve the demo. For your own: MODELS=/path/to/folder GRAMSERVE_MODELS=/models docker compose up
# An ARPA, count or text file must be named, as in GRAMSERVE_MODELS=/models/lm.arpa.gz.
#
# For a folder built with --shards 2, two shards behind a gateway on http://127.0.0.1:8001:
#   MODELS=/path/to/parent SHARDED=news docker compose --profile shards up gateway
#
# For memories in PostgreSQL, which need a key:
#   export GRAMSERVE_API_KEY=... PGPASSWORD=... GRAMSERVE_MEMORIES=postgresql://postgres@postgres/postgres
#   docker compose --profile memories up
x-server: &server
  build:
    context: .
    dockerfile: deploy/Dockerfile
  read_only: true
  cap_drop: [ALL]
  restart: unless-stopped
  stop_grace_period: 45s
  # A name with no value is passed on only if it is set. An empty key would stop the server.
  environment:
    - GRAMSERVE_MODELS
    - GRAMSERVE_API_KEY
    - GRAMSERVE_WORKERS
    - GRAMSERVE_MEMORIES
    - GRAMSERVE_KEYS
    - PGPASSWORD
  volumes:
    - ${MODELS:-./deploy}:/models:ro

services:
  gramserve:
    <<: *server
    deploy:
      replicas: 2

  shard-0:
    <<: *server
    profiles: [shards]
    command: serve /models/${SHARDED:-shards}/shard-0.gslm

  shard-1:
    <<: *server
    profiles: [shards]
    command: serve /models/${SHARDED:-shards}/shard-1.gslm

  gateway:
    <<: *server
    profiles: [shards]
    command: gateway shard-0:8000 shard-1:8000 --name ${SHARDED:-shards}
    depends_on: [shard-0, shard-1]
    ports: ["127.0.0.1:8001:8000"]

  # A server that starts before this is ready ends, and is restarted.
  postgres:
    image: postgres:17-alpine
    profiles: [memories]
    restart: unless-stopped
    environment:
      POSTGRES_PASSWORD: ${PGPASSWORD:-}
    volumes:
      - memories:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, postgres]

  nginx:
    image: nginx:1.27-alpine
    user: nginx
    read_only: true
    tmpfs: [/tmp]
    restart: unless-stopped
    depends_on:
      gramserve:
        condition: service_healthy
    ports: ["127.0.0.1:8000:8080"]
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/nginx.conf:ro

  prometheus:
    image: prom/prometheus:v3.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro

volumes:
  memories:
