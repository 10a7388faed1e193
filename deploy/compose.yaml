# Run ./make-secrets.sh once, then: docker compose up --detach --build

name: tauwatch

x-common: &common
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local  # which rotates

services:
  tauwatch:
    <<: *common
    build: &build
      context: ..
      dockerfile: deploy/Dockerfile
    # It waits for no other service: the journal holds what they cannot take yet.
    init: true
    read_only: true
    tmpfs: [/tmp]
    stop_grace_period: 30s
    ports: ["${BIND:-127.0.0.1}:8642:8642"]
    environment:
      TAUWATCH_TOKEN: ${TAUWATCH_TOKEN:?run make-secrets.sh}
      INFLUXDB_PASSWORD: ${INFLUXDB_PASSWORD:?run make-secrets.sh}
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run make-secrets.sh}
    volumes:
      # The folder, since a file that is mounted by itself does not follow an editor's save.
      - ./tauwatch:/etc/tauwatch:ro
      - journal:/var/lib/tauwatch
      - compiled:/var/cache/tauwatch
    # devices: ["/dev/tauwatch/ticc-SERIAL:/dev/ticc"]

  # With --profile emulator: the counter that tauwatch/lab.toml reads as it stands.
  emulator:
    <<: *common
    profiles: [emulator]
    build: *build
    init: true
    command: [emulate, keysight-53230a, --port, "5025"]
    network_mode: service:tauwatch
    healthcheck:
      disable: true

  influxdb:
    <<: *common
    image: influxdb:1.11
    ports: ["${BIND:-127.0.0.1}:8086:8086"]
    environment:
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_DATA_QUERY_LOG_ENABLED: "false"
      # These are read at the first start alone.
      INFLUXDB_DB: clocks
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUXDB_ADMIN_PASSWORD:?run make-secrets.sh}
      INFLUXDB_USER: tauwatch
      INFLUXDB_USER_PASSWORD: ${INFLUXDB_PASSWORD:?run make-secrets.sh}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUXDB_READ_PASSWORD:?run make-secrets.sh}
    volumes: ["influxdb:/var/lib/influxdb"]

  mosquitto:
    <<: *common
    image: eclipse-mosquitto:2.0
    user: mosquitto
    working_dir: /mosquitto/data
    entrypoint: [/bin/sh, /mosquitto/config/start.sh]
    ports: ["${BIND:-127.0.0.1}:1883:1883"]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run make-secrets.sh}
      MQTT_LAB_PASSWORD: ${MQTT_LAB_PASSWORD:?run make-secrets.sh}
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data

  grafana:
    <<: *common
    image: grafana/grafana:12.3.0
    ports: ["${BIND:-127.0.0.1}:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run make-secrets.sh}
      GF_SECURITY_SECRET_KEY: ${GRAFANA_SECRET_KEY:?run make-secrets.sh}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/clocks.json
      INFLUXDB_READ_PASSWORD: ${INFLUXDB_READ_PASSWORD:?run make-secrets.sh}
      # A lab may have no way out.
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
    volumes:
      - ./grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  journal:
  compiled:
  influxdb:
  mosquitto:
  grafana:
