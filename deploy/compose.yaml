name: ambifix

x-hardened: &hardened
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-replica: &replica
  <<: *hardened
  image: ambifix:0.3.0
  environment:
    # Longer than the proxy needs to see that /readyz fails.
    AMBIFIX_DRAIN_S: "3"
    AMBIFIX_API_KEYS: ${AMBIFIX_API_KEYS:-}
    AMBIFIX_QUOTAS: ${AMBIFIX_QUOTAS:-}
  cpus: 1
  mem_limit: 1g
  stop_grace_period: 70s

services:
  ambifix-1:
    <<: *replica
    build: ..
    pull_policy: build
  # It runs the image that the first one builds. Two builds of one tag would collide.
  ambifix-2:
    <<: *replica
    pull_policy: never
  proxy:
    <<: *hardened
    image: haproxy:2.8-alpine
    mem_limit: 512m
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    depends_on:
      ambifix-1: { condition: service_healthy }
      ambifix-2: { condition: service_healthy }
