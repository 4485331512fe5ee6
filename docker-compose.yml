# docs/deployment.md says how to make the passwords and keys that this file reads from .env.
services:
  stagewatch:
    build: .
    command: [serve]
    environment:
      STAGEWATCH_DATABASE_URL: postgresql://stagewatch@postgres/stagewatch
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      STAGEWATCH_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis
      STAGEWATCH_WORKERS: ${STAGEWATCH_WORKERS:-2}
      STAGEWATCH_PUBLIC_URL: ${STAGEWATCH_PUBLIC_URL:-}
    ports: ["8000:8000"]
    volumes: ["stagewatch:/data"]
    depends_on:
      postgres: {condition: service_healthy}
      redis: {condition: service_started}
    init: true
    stop_grace_period: 30s
    restart: unless-stopped

  postgres:
    image: postgres:16
    environment:
      POSTGRES_USER: stagewatch
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=stagewatch]
      interval: 5s
      retries: 24
    shm_size: 256mb
    restart: unless-stopped

  redis:
    image: redis:7.2
    # Chart state is rebuilt from Postgres, so nothing is saved.
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    restart: unless-stopped

  prometheus:
    # It has no sign-in, so it gets no port: Grafana is the way in.
    image: prom/prometheus:v3.5.0
    volumes:
      - ./deploy/prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/prometheus/rules.yml:/etc/prometheus/rules.yml:ro
      - prometheus:/prometheus
    secrets: [stagewatch_key]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
      # Each of these would otherwise call the internet.
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
    ports: ["3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]
    restart: unless-stopped

secrets:
  stagewatch_key:
    environment: PROMETHEUS_KEY

volumes:
  stagewatch:
  postgres:
  prometheus:
  grafana:
