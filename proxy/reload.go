package proxy

import (
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/serve/front"
	"github.com/luagate/luagate/internal/serve/keyring"
	"github.com/luagate/luagate/internal/system/secret"
	"github.com/luagate/luagate/internal/system/textfile"
	"github.com/luagate/luagate/upstream"
)

// Reload reads the certificates and the password file again, and takes over the
// limits in settings. Open connections stay. It returns the flag names, such as
// "listen", of the changes that only a new Proxy can make. After an error nothing
// has changed. Any goroutine may call it.
func (p *Proxy) Reload(settings config.Config) (needRestart []string, err error) {
	if err := settings.Validate(); err != nil {
		return nil, err
	}
	p.reloading.Lock()
	defer p.reloading.Unlock()
	settings = withStateDir(settings)
	next := reloaded(p.inForce, settings)
	needRestart = differences(next, settings)
	keys, err := p.rereadKeys(next)
	if err == nil && needRestart != nil {
		_, err = p.rereadKeys(settings) // or the restart would be the first to find a wrong file
	}
	if err != nil {
		return nil, err
	}

	p.listening.Store(keys.Listening)
	secret.StoreOf(&p.keys.Upstream).Set(secretsOf(keys.Upstream, next.UpstreamPasswordFile))
	for i, mirror := range keys.Mirrors {
		secret.StoreOf(&p.keys.Mirrors[i]).Set(secretsOf(mirror, ""))
	}
	p.server.SetLimits(p.limits(next))
	if next.BusyReplyThreshold != p.inForce.BusyReplyThreshold { // or else a CONFIG SET stands
		p.server.SetTimeLimit(time.Duration(next.BusyReplyThreshold))
	}
	p.inForce = next
	return needRestart, nil
}

// reloaded returns the settings in force, with the wanted ones that need no restart.
func reloaded(c, wanted config.Config) config.Config {
	c.BusyReplyThreshold, c.ScriptCache, c.MaxScripts = wanted.BusyReplyThreshold, wanted.ScriptCache, wanted.MaxScripts
	c.ScriptTimeout, c.ScriptMemory, c.ScriptMemoryTotal = wanted.ScriptTimeout, wanted.ScriptMemory, wanted.ScriptMemoryTotal
	c.MaxClients, c.ClientOutputLimit = wanted.MaxClients, wanted.ClientOutputLimit
	if (c.TLSCert == "") == (wanted.TLSCert == "") { // an address does not change its protocol
		c.TLSCert, c.TLSKey, c.TLSClientCA = wanted.TLSCert, wanted.TLSKey, wanted.TLSClientCA
	}
	// What is meant for other servers must not go to the present ones.
	if c.Upstream == wanted.Upstream {
		c.UpstreamPassword, c.UpstreamPasswordFile = wanted.UpstreamPassword, wanted.UpstreamPasswordFile
		if slices.Equal(c.Mirror, wanted.Mirror) {
			c.UpstreamTLSCA, c.UpstreamTLSCert, c.UpstreamTLSKey = wanted.UpstreamTLSCA, wanted.UpstreamTLSCert, wanted.UpstreamTLSKey
		}
	}
	return c
}

var fieldWord = regexp.MustCompile(`TLS|HTTP|CA|[A-Z][a-z]*`)

func flagName(field reflect.StructField) string {
	return strings.ToLower(strings.Join(fieldWord.FindAllString(field.Name, -1), "-"))
}

// differences returns the flag names of the settings in which a and b differ.
func differences(a, b config.Config) (names []string) {
	for field, one := range reflect.ValueOf(a).Fields() {
		other := reflect.ValueOf(b).FieldByIndex(field.Index)
		bothEmpty := one.Kind() == reflect.Slice && one.Len()+other.Len() == 0
		if !bothEmpty && !reflect.DeepEqual(one.Interface(), other.Interface()) {
			names = append(names, flagName(field))
		}
	}
	return names
}

// rereadKeys keeps a password that came through a pipe, which has nothing more to give.
func (p *Proxy) rereadKeys(c config.Config) (keyring.Keyring, error) {
	if last := secret.StoreOf(&p.keys.Upstream).Last(); c.UpstreamPasswordFile == last.PasswordFile && textfile.IsPipe(last.PasswordFile) {
		c.UpstreamPassword, c.UpstreamPasswordFile = config.Secret(last.Password), ""
	}
	return keyring.Read(c)
}

// openKeys reads the files for the first time, and lets Reload replace what they hold.
func (p *Proxy) openKeys(*front.Options) (err error) {
	if p.keys, err = keyring.Read(p.config); err != nil {
		return err
	}
	p.listening.Store(p.keys.Listening)
	secret.Attach(&p.keys.Upstream, secret.NewStore(secretsOf(p.keys.Upstream, p.config.UpstreamPasswordFile), p.log))
	for i, mirror := range p.keys.Mirrors {
		secret.Attach(&p.keys.Mirrors[i], secret.NewStore(secretsOf(mirror, ""), p.log))
	}
	return nil
}

func secretsOf(endpoint upstream.Endpoint, passwordFile string) secret.Secrets {
	return secret.Secrets{Password: endpoint.Credentials.Password, PasswordFile: passwordFile, TLS: endpoint.TLS}
}
