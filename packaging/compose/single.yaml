# One node, reachable from this machine only:  docker compose -f packaging/compose/single.yaml up
name: postern

services:
  postern:
    build: ../..
    restart: unless-stopped
    stop_grace_period: 40s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment:
      # Plain HTTP is safe here only because the ports are published on loopback.
      POSTERN_BEHIND_TLS_PROXY: "true"
      POSTERN_ADMIN_EMAIL: ${POSTERN_ADMIN_EMAIL:-}
    ports:
      - 127.0.0.1:9000:9000
      - 127.0.0.1:9001:9001
    volumes:
      - data:/data

volumes:
  data:
