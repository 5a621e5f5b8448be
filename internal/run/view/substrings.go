package view

import "github.com/luagate/luagate/internal/redis/resp"

func strlen(c *call) resp.Value { return count(c.lengthOf(c.find(c.Keys[0], stringKind))) }

// overwrite serves APPEND and SETRANGE.
func overwrite(c *call) resp.Value {
	k, bytes, appends := c.Keys[0], c.Args[len(c.Args)-1], c.named("append")
	var offset int
	if !appends {
		offset = c.countAt(2)
	}
	length := c.lengthOf(c.find(k, stringKind))
	if appends {
		offset = length
	} else if len(bytes) == 0 {
		return count(length)
	}
	require(offset+len(bytes) <= c.Server.MaxString)
	c.open(k, stringKind).asText().patch(offset, bytes)
	return count(max(length, offset+len(bytes)))
}

func getRange(c *call) resp.Value {
	start, stop := c.integerAt(2), c.integerAt(3)
	s := c.find(c.Keys[0], stringKind)
	length := c.lengthOf(s)
	if length == 0 {
		return bulk(nil)
	}
	require(stop >= -int64(length)) // servers differ on a range that ends before the string
	if lo, hi := indexRange(start, stop, length); lo < hi {
		return bulk(c.part(s, lo, hi))
	}
	return bulk(nil)
}

// bit returns the offset of a GETBIT or SETBIT.
func (c *call) bit() int {
	offset := c.countAt(2)
	require(offset/8 < c.Server.MaxString && (len(c.Args) == 3 || c.countAt(3) <= 1))
	return offset
}

func wantBit(c *call) {
	c.wantKind(c.Keys[0])
	if offset, ok := resp.ParseInt(c.Args[2]); ok && offset >= 0 {
		c.want(c.Keys[0], "getrange", decimal(offset/8), decimal(offset/8))
	}
}

func accessBit(c *call) resp.Value {
	offset := c.bit()
	at, mask, octet := offset/8, byte(0x80)>>(offset%8), []byte{0}
	if s := c.find(c.Keys[0], stringKind); s != nil {
		octet = c.part(s, at, at+1)
	}
	was := octet[0]&mask != 0
	if c.writes() {
		if was != (c.countAt(3) == 1) {
			octet[0] ^= mask
		}
		c.open(c.Keys[0], stringKind).asText().patch(at, octet)
	}
	return boolean(was)
}
