# The service behind its proxy, and two gateways that split the rovers of fleet.toml.
name: ambifix

include:
  - ../compose.yaml

x-gateway: &gateway
  image: ambifix:0.3.0
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  entrypoint:
    - entrypoint
    - live
    - --config=/etc/ambifix/fleet.toml
    - --url=http://proxy:8000
    - --host=0.0.0.0
    - --port=8000
  environment:
    AMBIFIX_API_KEY: ${AMBIFIX_API_KEY:-}
    AMBIFIX_NTRIP_PASSWORD: ${AMBIFIX_NTRIP_PASSWORD:-}
  volumes: ["./fleet.toml:/etc/ambifix/fleet.toml:ro"]
  # The log has a line for each epoch, and would fill the disk.
  logging: { driver: local }
  cpus: 1
  mem_limit: 1g
  depends_on: [proxy]

services:
  gateway-0:
    <<: *gateway
    command: ["--shard=0/2"]
    ports: ["127.0.0.1:8100:8000"]
  gateway-1:
    <<: *gateway
    command: ["--shard=1/2"]
    ports: ["127.0.0.1:8101:8000"]
