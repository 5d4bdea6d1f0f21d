# Prefect on PostgreSQL, a Prefect worker, and a Dask cluster. See docs/containers.md.
# Only the two web pages are published, on loopback and with a login. Simulators run on the dask network, away from the
# database. The host's accounts can reach any container's address, so each Dask process loads image/dask_gate.py.
name: surrogate-flows

x-product: &product
  image: surrogate-flows:0.1.0
  pull_policy: never
  restart: unless-stopped
  # The host's account with this id can read the processes' passwords, so it must be the owner's.
  user: ${STUDIES_OWNER:-1000:1000}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Choose a password for the database}
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [database]
    stop_grace_period: 60s
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, prefect]
      interval: 5s
      retries: 30

  prefect-server:
    <<: *product
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args: [APT_PACKAGES]
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_PORT: "5432"
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD:?Choose a password for the database}
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH:?Choose USER:PASSWORD for Prefect}
      PREFECT_SERVER_UI_API_URL: /api
    ports: ["127.0.0.1:${UI_PORT:-4200}:4200"]
    networks: [database, prefect]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      test: [CMD, python, /opt/surrogate/healthy.py, "http://127.0.0.1:4200/api/health"]
      interval: 5s
      retries: 60

  prefect-worker:
    <<: *product
    entrypoint: [tini, --, python, /opt/surrogate/drain.py]
    command: [prefect, worker, start, --pool, studies, --type, process]
    environment:
      PREFECT_API_URL: http://prefect-server:4200/api
      PREFECT_API_AUTH_STRING: ${PREFECT_AUTH:?Choose USER:PASSWORD for Prefect}
      PREFECT_UI_URL: http://127.0.0.1:${UI_PORT:-4200}
      # An engine may hand its own proxy to every container.
      no_proxy: prefect-server,${no_proxy:-localhost}
      # For a store on S3. Each is passed on only if it is set.
      AWS_ACCESS_KEY_ID:
      AWS_SECRET_ACCESS_KEY:
      AWS_DEFAULT_REGION:
      AWS_ENDPOINT_URL:
    volumes: ["${STUDIES:?Give the absolute path of the folder with your studies}:/studies"]
    networks: [prefect, dask]
    stop_grace_period: 60s
    depends_on:
      prefect-server: { condition: service_healthy }
      dask-scheduler: { condition: service_healthy }
    # The worker creates its pool, and `surrogate deploy` needs it.
    healthcheck:
      test: [CMD, python, /opt/surrogate/healthy.py, "http://prefect-server:4200/api/work_pools/studies"]
      interval: 5s
      retries: 60

  dask-scheduler:
    <<: *product
    command:
      - dask
      - scheduler
      - --host=0.0.0.0
      - --port=8786
      - --dashboard-address=127.0.0.1:8787
      - --preload=/opt/surrogate/dask_gate.py
    environment:
      DASHBOARD_AUTH: ${PREFECT_AUTH:?Choose USER:PASSWORD for Prefect}
    ports: ["127.0.0.1:${DASHBOARD_PORT:-8787}:8788"]
    networks: [dask]
    healthcheck:
      test: [CMD, python, /opt/surrogate/healthy.py, "http://127.0.0.1:8787/health"]
      interval: 5s
      retries: 30

  dask-worker:
    <<: *product
    command:
      - dask
      - worker
      - tcp://dask-scheduler:8786
      - --nthreads=${DASK_THREADS:-1}
      - --memory-limit=0
      - --no-dashboard
      - --preload=/opt/surrogate/dask_gate.py
      - --preload-nanny=/opt/surrogate/dask_gate.py
    deploy:
      replicas: ${DASK_WORKERS:-2}
    networks: [dask]
    depends_on:
      dask-scheduler: { condition: service_healthy }

networks:
  database: { internal: true }
  prefect: {}
  dask: {}

volumes:
  postgres: {}
