# MEDIA_IP=192.0.2.10 docker compose up --build --detach
name: talkburst

services:
  talkburst:
    image: talkburst:0.1.0
    pull_policy: build
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    # Published ports would pass through NAT or a proxy, and the proxy hides who sent a packet.
    network_mode: host
    environment:
      TALKBURST_MEDIA_IP: ${MEDIA_IP:-127.0.0.1}
      TALKBURST_ADMIN: 127.0.0.1:8780
      TALKBURST_METRICS: 127.0.0.1:8781
      TALKBURST_STORE: /var/lib/talkburst
      # Not auto, so that a missing seccomp profile is an error rather than a slower server.
      TALKBURST_IO: uring
    volumes:
      - state:/var/lib/talkburst
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt:
      - no-new-privileges:true
      - seccomp=./seccomp.json
    ulimits:
      core: 0
      memlock: 67108864
      nofile: 524288
    healthcheck:
      # The image has no HTTP client.
      test:
        - CMD
        - bash
        - -c
        - >-
          exec 3<>/dev/tcp/127.0.0.1/8781 &&
          printf 'GET /healthz HTTP/1.0\r\nHost: localhost\r\n\r\n' >&3 &&
          grep -q '^HTTP/1.. 200' <&3
      interval: 10s
      timeout: 5s

volumes:
  state:
