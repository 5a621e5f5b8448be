package upstream

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

const sentinelTimeout = time.Second

// Sentinel finds a primary by asking Redis Sentinels.
type Sentinel struct {
	addresses   []string
	name        string
	credentials Credentials

	mu      sync.Mutex // guards the rest, and keeps lookups in turn
	clients map[string]*redis.SentinelClient
	secure  *tls.Config // what the clients were made with
}

// parseSentinelURL reads [USER:PASSWORD@]HOST:PORT,HOST:PORT/NAME[?OPTIONS].
func parseSentinelURL(rest string, secure bool) (Endpoint, error) {
	authority, path, _ := strings.Cut(rest, "/")
	at := strings.LastIndexByte(authority, '@') + 1
	// net/url takes one host only.
	parsed, err := url.Parse("redis://" + authority[:at] + "host/" + path)
	if err != nil || strings.Contains(rest, "#") {
		return Endpoint{}, errMalformedURL
	}
	options, err := url.ParseQuery(parsed.RawQuery)
	if err != nil {
		return Endpoint{}, errMalformedURL
	}
	sentinel := &Sentinel{addresses: strings.Split(authority[at:], ","), name: strings.Trim(parsed.Path, "/")}
	// A slash in a password would make its rest the name, which logs show.
	if sentinel.name == "" || strings.ContainsAny(strings.Trim(parsed.EscapedPath(), "/"), "/@") ||
		slices.ContainsFunc(sentinel.addresses, isNotHostPort) {
		return Endpoint{}, errors.New("a Sentinel URL has the form redis+sentinel://[USER:PASSWORD@]HOST:PORT,HOST:PORT/NAME")
	}
	for option, values := range options {
		switch option {
		case "sentinel_user":
			sentinel.credentials.User = values[0]
		case "sentinel_password":
			sentinel.credentials.Password = values[0]
		default:
			return Endpoint{}, errors.New("a Sentinel URL takes only the options sentinel_user and sentinel_password")
		}
	}
	endpoint := Endpoint{Network: "tcp", Credentials: credentialsOf(parsed.User), Sentinel: sentinel}
	if secure {
		endpoint.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	return endpoint, nil
}

func isNotHostPort(address string) bool {
	host, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	return err != nil || host == ""
}

// String names the primary and its Sentinels, without credentials.
func (s *Sentinel) String() string {
	return fmt.Sprintf("%s (Sentinels %s)", s.name, strings.Join(s.addresses, ","))
}

// primary takes the word of the Sentinel with the newest configuration, as one
// that was cut off during a failover still names the old primary.
func (s *Sentinel) primary(ctx context.Context, tlsConfig *tls.Config) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.secure != tlsConfig {
		s.closeClients()
		s.secure = tlsConfig
	}
	views := make([]sentinelView, len(s.addresses))
	var asking sync.WaitGroup
	for i, address := range s.addresses {
		client := s.client(address, tlsConfig)
		asking.Go(func() { views[i] = s.ask(ctx, client) })
	}
	asking.Wait()

	newest := sentinelView{epoch: -1}
	var failures []string
	for i, view := range views {
		if view.err != nil {
			failures = append(failures, fmt.Sprintf("%s: %q", s.addresses[i], view.err))
		} else if view.epoch > newest.epoch {
			newest = view
		}
	}
	if newest.address == "" {
		return "", fmt.Errorf("no Sentinel knows the primary %q (%s)", s.name, strings.Join(failures, "; "))
	}
	return newest.address, nil
}

type sentinelView struct {
	address string
	epoch   int64
	err     error
}

func (s *Sentinel) ask(ctx context.Context, client *redis.SentinelClient) (view sentinelView) {
	var state struct {
		Epoch int64 `redis:"config-epoch"`
	}
	// The epoch comes first: an address can then only be newer than it says.
	if view.err = client.Master(ctx, s.name).Scan(&state); view.err != nil {
		return view
	}
	hostPort, err := client.GetMasterAddrByName(ctx, s.name).Result()
	if err != nil || len(hostPort) != 2 {
		return sentinelView{err: cmp.Or(err, errors.New("no address in the reply"))}
	}
	return sentinelView{address: net.JoinHostPort(hostPort[0], hostPort[1]), epoch: state.Epoch}
}

func (s *Sentinel) client(address string, tlsConfig *tls.Config) *redis.SentinelClient {
	if s.clients[address] == nil {
		options := Endpoint{Network: "tcp", Address: address, TLS: tlsConfig, Credentials: s.credentials}.clientOptions()
		options.DialTimeout, options.ReadTimeout = sentinelTimeout, sentinelTimeout
		if s.clients == nil {
			s.clients = map[string]*redis.SentinelClient{}
		}
		s.clients[address] = redis.NewSentinelClient(options)
	}
	return s.clients[address]
}

// Close drops the connections to the Sentinels. A later lookup opens new ones.
func (s *Sentinel) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closeClients()
}

func (s *Sentinel) closeClients() {
	for _, client := range s.clients {
		client.Close()
	}
	s.clients = nil
}
