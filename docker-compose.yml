# Dendro with the demo plant, and Grafana. `--profile cluster` adds a second database, on S3.
# The passwords are for trying it on one machine. docs/running.md says what has been run.
x-dendro: &dendro
  build: .
  stop_grace_period: 1m

x-cluster: &cluster
  <<: *dendro
  profiles: [cluster]
  environment:
    DENDRO_PASSWORD: ${DENDRO_PASSWORD:-dendro}
    DENDRO_STORE: s3://dendro/plant
    DENDRO_WORKER_SECRET: ${DENDRO_WORKER_SECRET:-only-for-trying-it-out}
    AWS_ENDPOINT_URL: http://s3:5000
    AWS_ACCESS_KEY_ID: demo
    AWS_SECRET_ACCESS_KEY: demo
  depends_on:
    s3: {condition: service_healthy}

x-worker: &worker
  <<: *cluster
  command: [worker, --listen, "0.0.0.0:5434"]
  healthcheck:
    test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/5434"]

services:
  dendro:
    <<: *dendro
    command: [serve, --demo]
    environment:
      DENDRO_PASSWORD: ${DENDRO_PASSWORD:-dendro}
    ports: ["127.0.0.1:5433:5433"]
    volumes: ["data:/data"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      DENDRO_PASSWORD: ${DENDRO_PASSWORD:-dendro}
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/plant.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
    depends_on:
      dendro: {condition: service_healthy}

  s3:
    image: motoserver/moto:5.1.5
    profiles: [cluster]
    # The check makes the bucket, which does no harm once it is there.
    healthcheck:
      test: [CMD, python3, -c, "from urllib.request import *; urlopen(Request('http://127.0.0.1:5000/dendro', method='PUT'))"]
      interval: 5s
      start_period: 1m

  writer:
    <<: *cluster
    command: [serve, --demo, --flush-interval, 5s, --workers, "worker1:5434,worker2:5434"]
    ports: ["127.0.0.1:5434:5433"]

  replica:
    <<: *cluster
    command: [serve, --replica, --workers, "worker1:5434,worker2:5434"]
    ports: ["127.0.0.1:5435:5433"]
    depends_on:
      writer: {condition: service_healthy}

  worker1: *worker
  worker2: *worker

volumes:
  data:
