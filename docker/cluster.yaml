# Three nodes on one PostgreSQL. From this folder:
#   export MANYMAP_TOKEN=$(openssl rand -hex 24) POSTGRES_PASSWORD=$(openssl rand -hex 24)
#   docker compose -f cluster.yaml up --build
#   docker compose -f cluster.yaml exec node1 manymap cluster
# The database keeps its first password, so keep that too.
x-settings: &settings
  MANYMAP_STORE: postgres://manymap@postgres/manymap
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
  MANYMAP_TOKEN: ${MANYMAP_TOKEN:?set MANYMAP_TOKEN}

x-node: &node
  build: ..
  read_only: true
  restart: unless-stopped
  depends_on:
    postgres:
      condition: service_healthy

services:
  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: manymap
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=manymap]
      interval: 2s
      retries: 30
    volumes:
      - database:/var/lib/postgresql/data
    restart: unless-stopped

  node1:
    <<: *node
    environment:
      <<: *settings
      MANYMAP_ADVERTISE: http://node1:7420
    ports:
      - 127.0.0.1:7421:7420

  node2:
    <<: *node
    environment:
      <<: *settings
      MANYMAP_ADVERTISE: http://node2:7420
    ports:
      - 127.0.0.1:7422:7420

  node3:
    <<: *node
    environment:
      <<: *settings
      MANYMAP_ADVERTISE: http://node3:7420
    ports:
      - 127.0.0.1:7423:7420

volumes:
  database:
