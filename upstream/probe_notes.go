package upstream

import (
	"cmp"
	"regexp"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

var versionField = regexp.MustCompile(`(?m)^([a-z]+)_version:(\S+)`)

// note keeps what a trial's reply tells beyond the ability itself.
func (c *Capabilities) note(ability Ability, result wire.Outcome) {
	switch reply := result.Last(); ability {
	case Time:
		seconds, _ := resp.ParseInt(reply.At(0).Bytes())
		micros, _ := resp.ParseInt(reply.At(1).Bytes())
		// The upstream read its clock between the two readings of ours.
		theirs := time.Unix(seconds, micros*1000)
		c.Skew = max(theirs.Sub(result.Answered), min(theirs.Sub(result.Asked), 0))
	case Hello:
		version := reply.Field("version").Text()
		if name := reply.Field("server").Text(); name != "redis" {
			c.Product, c.ProductVersion = name, version
		}
		c.Version = c.asRedisVersion(version)
		if reply.Field("mode").Text() == "cluster" {
			c.Abilities |= Cluster
		}
	case Info:
		first, _, _ := strings.Cut(reply.Text(), "\r\n\r\n")
		for _, field := range versionField.FindAllStringSubmatch(first, -1) {
			if field[1] != "redis" && field[1] != "gcc" && field[1] != "go" {
				c.Product, c.ProductVersion = field[1], field[2]
				break
			}
		}
		c.Version = cmp.Or(c.asRedisVersion(wire.InfoField(reply.Text(), "redis_version")), c.Version)
		if wire.InfoField(reply.Text(), "cluster_enabled") == "1" {
			c.Abilities |= Cluster
		}
	case CommandTable:
		if specs, err := command.Parse(reply); err == nil {
			c.commands = command.Carry(command.NewTable(specs))
		}
	}
}

// asRedisVersion returns the version of Redis that a reported one stands for, or nothing
// for a number of the product's own: clients would take it for a Redis without scripts.
func (c *Capabilities) asRedisVersion(reported string) string {
	claim := Capabilities{Version: reported}
	switch isOwn := c.Product != "" && reported == c.ProductVersion; {
	case isOwn && (c.Product == "valkey" || c.Product == "redict"):
		return "7.2.4" // which they were forked from, and give in INFO
	case isOwn, claim.OlderThan(2, 6):
		return ""
	}
	return reported
}
