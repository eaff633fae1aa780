# Manymap as the sidecar of a small app. From this folder:
#   openssl rand -hex 24 > token.txt
#   docker compose up --build
services:
  manymap:
    build: ..
    environment:
      MANYMAP_TOKEN_FILE: /run/secrets/manymap_token
      MANYMAP_INIT: /etc/manymap/init.json
    secrets: [manymap_token]
    volumes:
      - data:/data
      - ./example/init.json:/etc/manymap/init.json:ro
      - ./example/scores.csv:/etc/manymap/scores.csv:ro
    ports:
      - 127.0.0.1:7420:7420
    read_only: true
    restart: unless-stopped

  # Your own app goes here. This one borrows the server's image for Node and the client.
  app:
    build: ..
    entrypoint: [node, /opt/manymap/app.js]
    healthcheck:
      disable: true
    environment:
      MANYMAP_URL: http://manymap:7420
      MANYMAP_TOKEN_FILE: /run/secrets/manymap_token
    secrets: [manymap_token]
    volumes:
      - ./example/app.js:/opt/manymap/app.js:ro
    depends_on:
      manymap:
        condition: service_healthy

volumes:
  data:

secrets:
  manymap_token:
    file: ./token.txt
