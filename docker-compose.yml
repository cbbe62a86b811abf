# `docker compose up`, then open http://127.0.0.1:3000. `make stack` runs this same file without Docker.
x-twinstep: &twinstep
  build: { context: ., dockerfile: deploy/Dockerfile }
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  volumes:
    - ./deploy/demo:/app:ro
  environment:
    TWINSTEP_KAFKA__BROKERS: kafka:19092
    TWINSTEP_METRICS__LISTEN: 0.0.0.0:9464

x-patience: &patience
  interval: 10s
  timeout: 5s
  retries: 3
  start_period: 2m

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes:
      - kafka:/var/lib/kafka/data
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data/log
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    healthcheck:
      <<: *patience
      test: [CMD, bash, -c, "exec 3<> /dev/tcp/127.0.0.1/9092"]

  twinstep:
    <<: *twinstep
    entrypoint: [twinstep]
    command: [serve, /app/twin.toml, --workers, "2"]
    ports: ["127.0.0.1:9464:9464"]
    stop_grace_period: 30s
    depends_on:
      kafka: { condition: service_healthy }
    healthcheck:
      <<: *patience
      test:
        - CMD
        - python
        - -c
        - |
          import http.client
          daemon = http.client.HTTPConnection("127.0.0.1:9464")
          daemon.request("GET", "/readyz")
          raise SystemExit(daemon.getresponse().status != 200)

  feeder:
    <<: *twinstep
    entrypoint: [sh, -c]
    command: ["python /app/feed.py | twinstep send /app/twin.toml - --rate ${DEMO_RATE:-25}"]
    depends_on:
      twinstep: { condition: service_healthy }
    healthcheck: # healthy once its records reach the daemon
      <<: *patience
      test:
        - CMD
        - python
        - -c
        - |
          import http.client
          daemon = http.client.HTTPConnection("twinstep:9464")
          daemon.request("GET", "/metrics")
          raise SystemExit(b"twinstep_records_accepted_total 0.0" in daemon.getresponse().read())

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=7d
      - --web.listen-address=0.0.0.0:9090
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *patience
      test: [CMD, promtool, query, instant, "http://127.0.0.1:9090", "1"]

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    depends_on:
      prometheus: { condition: service_healthy }
    healthcheck:
      <<: *patience
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  kafka:
  prometheus:
  grafana:
