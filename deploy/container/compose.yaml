# Unbuilt: no container engine was at hand. A receiver, PostgreSQL and a broker, open to this host only.
#   POSTGRES_PASSWORD=… docker compose --file deploy/container/compose.yaml up --build
# For edges on other hosts, mount ../mosquitto/ and its certificates into the broker instead.
name: leadwire

services:
  broker:
    image: eclipse-mosquitto:2
    command: mosquitto -c /mosquitto-no-auth.conf
    ports: ["127.0.0.1:1883:1883"]
    restart: unless-stopped

  database:
    image: postgres:15
    environment:
      POSTGRES_USER: leadwire
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: pg_isready --host 127.0.0.1 --username leadwire
      interval: 5s
    restart: unless-stopped

  receiver:
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    command: receiver --broker mqtt://broker:1883 --http 0.0.0.0:8750 --log-json
    environment:
      LEADWIRE_DB: postgresql://leadwire@database/leadwire
      PGPASSWORD: ${POSTGRES_PASSWORD}
    ports: ["127.0.0.1:8750:8750"]
    depends_on:
      broker: { condition: service_started }
      database: { condition: service_healthy }
    cap_drop: [ALL]
    restart: unless-stopped

volumes:
  database:
