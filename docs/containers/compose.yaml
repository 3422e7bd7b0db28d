# Three nodes that form one private swarm by themselves. docs/containers.md says how to start them.
x-node: &node
  image: localhost/triplemesh:${TRIPLEMESH_VERSION:?name the version of the image}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  tmpfs: ["/tmp:mode=1777"]
  stop_grace_period: 1m
  environment:
    TRIPLEMESH_OWN_TOKEN: ${TRIPLEMESH_OWN_TOKEN:?choose a token, as with openssl rand -hex 16}
    TRIPLEMESH_JOIN: http://first:4748,http://second:4748,http://third:4748
    TRIPLEMESH_FOUNDER: first

services:
  first:
    <<: *node
    command: [node, --api, "0.0.0.0:4748", --name, first, --announce, /dns4/first/tcp/4747]
    ports: ["127.0.0.1:4748:4748"]
    volumes: ["first:/data"]
  second:
    <<: *node
    command: [node, --api, "0.0.0.0:4748", --name, second, --announce, /dns4/second/tcp/4747]
    volumes: ["second:/data"]
  third:
    <<: *node
    command: [node, --api, "0.0.0.0:4748", --name, third, --announce, /dns4/third/tcp/4747]
    volumes: ["third:/data"]

volumes:
  first:
  second:
  third:
