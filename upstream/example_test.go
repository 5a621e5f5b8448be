package upstream_test

import (
	"context"
	"fmt"
	"log"

	"github.com/luagate/luagate/upstream"
)

func ExampleOpen() {
	endpoint, err := upstream.Open("redis://app@cache.example:6380", upstream.Options{Password: "secret"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(endpoint, endpoint.Credentials)
	// Output: cache.example:6380 app
}

func ExampleProbe() {
	server, err := upstream.StartPrivate(upstream.PrivateOptions{})
	if err != nil {
		log.Fatal(err)
	}
	defer server.Stop() //nolint:errcheck // it keeps no data

	found, err := upstream.Probe(context.Background(), server.Endpoint, upstream.ProbeOptions{Lacks: upstream.Watch})
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println("MULTI:", found.Has(upstream.Transactions), "WATCH:", found.Has(upstream.Watch))
	// Output: MULTI: true WATCH: false
}
