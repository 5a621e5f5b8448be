FROM golang:1.26-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags="-s -w" -o /luagate ./cmd/luagate

# The image has no redis-server, so it needs --upstream or LUAGATE_UPSTREAM.
FROM alpine:3
RUN addgroup -g 10001 luagate && adduser -D -u 10001 -G luagate -h /var/lib/luagate luagate
COPY --from=build /luagate /usr/local/bin/luagate
USER 10001:10001
WORKDIR /var/lib/luagate
ENV LUAGATE_LISTEN=0.0.0.0:6380 LUAGATE_STATE_DIR=/var/lib/luagate
EXPOSE 6380
ENTRYPOINT ["luagate"]
