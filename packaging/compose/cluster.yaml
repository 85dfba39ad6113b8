# Two nodes on PostgreSQL, behind nginx. docs/deployment.md lists what it needs in .env and tls/.
name: postern-cluster

x-node: &node
  build: ../..
  restart: unless-stopped
  stop_grace_period: 40s
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    database: { condition: service_healthy }
  environment:
    POSTERN_DATABASE_URL: postgres://postern:${DATABASE_PASSWORD:?}@database/postern
    POSTERN_MASTER_KEY: ${POSTERN_MASTER_KEY:?}
    POSTERN_ADMIN_TOKEN: ${POSTERN_ADMIN_TOKEN:?}
    POSTERN_ADMIN_EMAIL: ${POSTERN_ADMIN_EMAIL:-}
    POSTERN_S3_URL: https://${PUBLIC_HOST:?}
    POSTERN_CONTROL_URL: https://${PUBLIC_HOST:?}:8443
    POSTERN_BEHIND_TLS_PROXY: "true"
    POSTERN_TRUSTED_PROXIES: 172.30.0.10
    POSTERN_STARTER_ACCOUNT: "false"
    POSTERN_MANAGED_ENDPOINT: ${POSTERN_MANAGED_ENDPOINT:?}
    POSTERN_MANAGED_REGION: ${POSTERN_MANAGED_REGION:-}
    POSTERN_MANAGED_BUCKET: ${POSTERN_MANAGED_BUCKET:?}
    POSTERN_MANAGED_ACCESS_KEY_ID: ${POSTERN_MANAGED_ACCESS_KEY_ID:?}
    POSTERN_MANAGED_SECRET_ACCESS_KEY: ${POSTERN_MANAGED_SECRET_ACCESS_KEY:?}

services:
  # The addresses are fixed because nginx resolves a name only when it starts.
  node1:
    <<: *node
    networks: { default: { ipv4_address: 172.30.0.11 } }
    volumes: ["node1:/data"]

  node2:
    <<: *node
    networks: { default: { ipv4_address: 172.30.0.12 } }
    volumes: ["node2:/data"]

  balancer:
    image: nginx:1.28
    restart: unless-stopped
    depends_on: [node1, node2]
    networks: { default: { ipv4_address: 172.30.0.10 } }
    ports: ["443:443", "8443:8443"]
    volumes:
      - ./nginx.conf:/etc/nginx/nginx.conf:ro
      - ./tls:/etc/nginx/tls:ro

  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_PASSWORD: ${DATABASE_SUPERUSER_PASSWORD:?}
      DATABASE_PASSWORD: ${DATABASE_PASSWORD:?}
    # Over TCP, which the image opens only once database.sql has run.
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1]
      interval: 2s
      retries: 30
    volumes:
      - ./database.sql:/docker-entrypoint-initdb.d/postern.sql:ro
      - database:/var/lib/postgresql/data

networks:
  default:
    ipam:
      config: [{ subnet: 172.30.0.0/24, ip_range: 172.30.0.128/25 }]

volumes:
  node1:
  node2:
  database:
