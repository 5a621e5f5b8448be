package lanes

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

// longestLookPause bounds the time between two looks at where a replica's name leads.
const longestLookPause = 5 * time.Second

var (
	errDemoted     = errors.New("the server is a replica, and its name now leads to a primary")
	errOtherServer = errors.New("the upstream's name now leads to another server")
)

// failover tells when the primary is no longer the server at the other end of a
// connection. One goroutine uses it.
type failover struct {
	endpoint     upstream.Endpoint // resolved
	capabilities *upstream.Capabilities
	control      *wire.Conn

	// replicaSince is zero while the server is a primary.
	replicaSince, lastLook time.Time
}

// check returns an error if service must begin anew.
func (f *failover) check(ctx context.Context) error {
	switch {
	case f.endpoint.Sentinel != nil:
		if current, err := f.endpoint.Resolve(ctx); err == nil && current.Address != f.endpoint.Address {
			return fmt.Errorf("the primary has moved from %s to %s", f.endpoint.Address, current.Address)
		}
		return nil
	case f.capabilities.Has(upstream.Cluster): // its redirects lead clients to the primary
		return nil
	case !f.isReplica(f.control):
		f.replicaSince = time.Time{}
		return nil
	case f.replicaSince.IsZero():
		f.replicaSince = time.Now()
	}
	// Each look costs a connection, and a server that stays a replica is likely meant to be one.
	if time.Since(f.lastLook) < min(time.Since(f.replicaSince)/10, longestLookPause) {
		return nil
	}
	f.lastLook = time.Now()
	// The second question rules out that the same server has just been promoted.
	if f.nameLeadsToPrimary(ctx) && f.isReplica(f.control) {
		return errDemoted
	}
	return nil
}

// nameLeadsToPrimary asks a new connection, as a forwarder changes its target and keeps its address.
func (f *failover) nameLeadsToPrimary(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, wire.AnswerTimeout)
	defer cancel()
	conn, err := Connect(ctx, f.endpoint)
	if err != nil {
		return false
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, conn.Close)()
	return f.role(conn) == "master"
}

func (f *failover) isReplica(conn *wire.Conn) bool {
	role := f.role(conn)
	return role == "replica" || role == "slave"
}

// role is empty if the server does not tell.
func (f *failover) role(conn *wire.Conn) string {
	if !f.capabilities.Has(upstream.Hello) {
		return infoField(conn, f.capabilities, "replication", "role")
	}
	reply, _ := conn.Do("HELLO", "2") // it needs no rights
	return reply.Field("role").Text()
}

// runID tells one server from another. It is empty if the server does not tell.
func runID(conn *wire.Conn, capabilities *upstream.Capabilities) string {
	return infoField(conn, capabilities, "server", "run_id")
}

func infoField(conn *wire.Conn, capabilities *upstream.Capabilities, section, name string) string {
	if !capabilities.Has(upstream.Info) || capabilities.HangsUp { // it may not know the section
		return ""
	}
	reply, _ := conn.Do("INFO", section) // with no reply there is no field
	return wire.InfoField(reply.Text(), name)
}
