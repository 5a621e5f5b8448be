// Command embed runs luagate inside a Go program, and sends it a script.
//
//	go run ./examples/embed [UPSTREAM_URL]
//
// Without a URL, luagate starts a private redis-server.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/proxy"
)

func main() {
	upstream := ""
	if len(os.Args) > 1 {
		upstream = os.Args[1]
	}
	if err := run(upstream); err != nil {
		log.Fatal(err)
	}
}

func run(upstream string) error {
	stateDir, err := os.MkdirTemp("", "luagate")
	if err != nil {
		return err
	}
	defer os.RemoveAll(stateDir)

	settings := config.Default()
	settings.Listen = []string{"127.0.0.1:0"} // any free port
	settings.Upstream = upstream
	settings.StateDir = stateDir
	gate, err := proxy.New(settings, nil) // or pass a *zap.Logger
	if err != nil {
		return err
	}

	ctx, stop := context.WithTimeout(context.Background(), 30*time.Second)
	ended := make(chan error)
	go func() {
		err := gate.Run(ctx)
		stop()
		ended <- err
	}()
	err = countVisit(ctx, gate.Addr().String())
	stop()
	return errors.Join(<-ended, err)
}

func countVisit(ctx context.Context, addr string) error {
	client := redis.NewClient(&redis.Options{Addr: addr})
	defer client.Close()
	// luagate answers LOADING until it has reached its upstream.
	for redis.IsLoadingError(client.Ping(ctx).Err()) {
		time.Sleep(100 * time.Millisecond)
	}
	visits, err := client.Eval(ctx, "return redis.call('INCR', KEYS[1])", []string{"visits"}).Int()
	if err != nil {
		return err
	}
	fmt.Println("visits:", visits)
	return nil
}
