# luagate in front of a Redis that has no scripting:
#   docker compose up --build
#   redis-cli -p 6380 EVAL "return redis.call('INCR', KEYS[1])" 1 visits
services:
  luagate:
    build: .
    # Clients of a published port seem to come from another host, so protected
    # mode would refuse them all. The port is published on loopback instead.
    # Give Redis a password before you publish it more widely.
    command:
      [
        "--listen", "0.0.0.0:6380",
        "--upstream", "redis://redis:6379",
        "--state-dir", "/var/lib/luagate",
        "--http", "127.0.0.1:9380",
        "--protected-mode=false"
      ]
    ports:
      - "127.0.0.1:6380:6380"
    networks: [default, upstream]
    volumes:
      - luagate-state:/var/lib/luagate
    healthcheck:
      test: ["CMD", "wget", "-q", "-O", "/dev/null", "http://127.0.0.1:9380/readyz"]
      interval: 5s
    depends_on: [redis]
    # Running scripts get 30 seconds to finish, and then mirrors get 10.
    stop_grace_period: 45s
    restart: unless-stopped

  # It publishes no port, and luagate is the only other container on its network.
  redis:
    image: redis:7
    command:
      [
        "redis-server",
        "--bind", "0.0.0.0",
        "--port", "6379",
        "--protected-mode", "no",
        "--dir", "/data",
        "--appendonly", "yes",
        "--rename-command", "EVAL", "",
        "--rename-command", "EVAL_RO", "",
        "--rename-command", "EVALSHA", "",
        "--rename-command", "EVALSHA_RO", "",
        "--rename-command", "SCRIPT", "",
        "--rename-command", "FCALL", "",
        "--rename-command", "FCALL_RO", "",
        "--rename-command", "FUNCTION", ""
      ]
    networks: [upstream]
    volumes:
      - redis-data:/data
    restart: unless-stopped

networks:
  upstream:
    internal: true

volumes:
  luagate-state:
  redis-data:
