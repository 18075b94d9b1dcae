# docs/guides/deployment.md has the steps. The API starts only once a key exists.
name: brp-gable

x-environment: &environment
  BRP_GABLE_DATABASE_URL: postgresql://brp_gable@postgres/brp_gable
  # Outside the URL, where some characters would need escaping.
  PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD, for instance in a file named .env}

x-application: &application
  image: brp-gable
  pull_policy: never # Built here. A registry's image of this name is somebody else's.
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  env_file:
    - path: .env # For any further setting.
      required: false
  environment: *environment
  logging:
    driver: local

x-migrated: &migrated
  migrate:
    condition: service_completed_successfully

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: brp_gable
      POSTGRES_DB: brp_gable
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD, for instance in a file named .env}
    # By default a failed statement's details, which can quote a row, go to its log.
    command: [postgres, -c, log_error_verbosity=terse, -c, max_connections=200]
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the server that only sets up the volume listens on the socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=brp_gable]
      interval: 5s
      retries: 12

  migrate:
    <<: *application
    build: .
    command: [migrate]
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *application
    restart: unless-stopped
    command: [serve, --host, 0.0.0.0, --no-worker]
    depends_on: *migrated
    stop_grace_period: 30s
    environment:
      <<: *environment
      BRP_GABLE_MONITORING_KEY_FILE: ${BRP_GABLE_MONITORING_KEY_FILE:-/data/monitoring-key}
    volumes:
      - monitoring-key:/data # The aliases' logs are of no use without it.
    ports:
      - 127.0.0.1:8000:8000
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  worker:
    <<: *application
    restart: unless-stopped
    command: [worker]
    depends_on: *migrated
    stop_grace_period: 30s
    environment:
      <<: *environment
      BRP_GABLE_HEARTBEAT_FILE: /tmp/heartbeat
    deploy:
      replicas: 2
    healthcheck:
      test: [CMD-SHELL, 'test -n "$$(find $$BRP_GABLE_HEARTBEAT_FILE -mmin -1)"']
      interval: 10s
      timeout: 5s
      start_period: 30s

volumes:
  database:
  monitoring-key:
