package luavm

import (
	"strconv"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/luavm/internal/lang/number"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// call is redis.call, or redis.pcall if protected.
func (m *machine) call(protected bool) int {
	vm := m.vm
	args, problem := m.commandArgs()
	if problem != "" && protected {
		return vm.Return(m.libraryError(problem))
	} else if problem != "" {
		m.raise(problem)
	}

	reply, use := m.askHost(args, protected)
	switch {
	case reply == nil && use != hook.Awaited:
		m.deferred = use == hook.Returned
		return 0
	case reply.IsError() && !protected:
		vm.Raise(m.toLua(reply))
	case use == hook.Discarded || use == hook.Tried:
		return 0
	}
	return vm.Return(m.toLua(reply))
}

// askHost returns a command's reply, which only a Deferrer can leave out.
func (m *machine) askHost(args [][]byte, protected bool) (resp.Value, hook.Use) {
	if m.deferrer != nil {
		site := m.callSite(protected)
		reply, err := m.deferrer.CallAt(hook.Call{Args: args, Protocol: m.protocol}, site)
		m.haltOn(err)
		m.vm.CheckHeld()
		return reply, site.Use
	}
	if m.host == nil {
		m.haltOn(errNoHost)
	}
	reply, err := m.host.Call(Call{Args: args, Protocol: int(m.protocol)})
	m.haltOn(err)
	m.vm.CheckHeld()
	return m.checked(reply, args[0]), hook.Awaited
}

func (m *machine) callSite(protected bool) hook.Site {
	site := hook.Site{Protected: protected, Wording: (*wording)(m.origin)}
	if direct := m.vm.UnprotectedCallSite(m.origin.chunk); direct != nil {
		site.Use, site.Line = m.useAt(direct), direct.Line
	} else if site.Line = m.vm.CallingLine(); !m.awaitsAll && m.vm.IsCallStatement() {
		site.Use = hook.Tried
	}
	return site
}

func (m *machine) useAt(site *rt.Site) hook.Use {
	switch {
	case m.awaitsAll:
	case site.Kind == rt.CallAsStatement,
		site.Kind == rt.CallAsFunctionResult && m.vm.CallerIsCallStatement():
		return hook.Discarded
	case m.protocol != resp.RESP2:
	case site.Kind == rt.CallAsChunkResult,
		site.Kind == rt.CallAsFunctionResult && m.callbacks != nil && m.vm.CallerIsOutermost():
		return hook.Returned
	}
	return hook.Awaited
}

// wording is an origin as a hook.Wording. It is a type of its own, so that the
// public types that embed an origin do not gain its methods.
type wording origin

func (w *wording) CallError(reply resp.Value, line int) resp.Value {
	return appendError(nil, withCode(reply.Text())+(*origin)(w).errorSuffix(w.chunk.Name, strconv.Itoa(line)))
}

func (w *wording) AppendReturned(dst []byte, reply resp.Value, client resp.Protocol) []byte {
	if reply.IsNull() {
		return append(dst, client.NullBulk()...)
	}
	switch reply.Kind() {
	case resp.Integer:
		n, _ := reply.Int()
		return resp.AppendInt(dst, number.Int64(float64(n)))
	case resp.Error:
		return appendError(dst, withCode(reply.Text()))
	case resp.Array:
		dst = resp.AppendArray(dst, reply.Len())
		for _, item := range reply.All() {
			dst = w.AppendReturned(dst, item, client)
		}
		return dst
	default:
		return append(dst, reply...)
	}
}
