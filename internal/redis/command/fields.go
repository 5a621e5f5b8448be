package command

import "time"

// FieldTTL describes a call that may change the deadlines of a hash's fields, or delete the fields.
type FieldTTL struct {
	// TTL has an Index of 0 if the call names no deadline. Its Applied takes
	// the reply of HSETEX, and for other commands one field's part of the reply.
	TTL
	// First is the index of the first of Count fields. Step is 2 if a value follows each, and else 1.
	First, Count, Step int
}

type fieldForm struct {
	ttlForm
	step int
}

var fieldForms = map[string]*fieldForm{
	"hexpire":    {ttlForm{TTL{Index: 2, Unit: time.Second, applied: isOne}, 3, comparisons}, 1},
	"hpexpire":   {ttlForm{TTL{Index: 2, Unit: time.Millisecond, applied: isOne}, 3, comparisons}, 1},
	"hexpireat":  {ttlForm{TTL{Index: 2, Unit: time.Second, Absolute: true, applied: isOne}, 3, comparisons}, 1},
	"hpexpireat": {ttlForm{TTL{Index: 2, Unit: time.Millisecond, Absolute: true, applied: isOne}, 3, comparisons}, 1},
	"hpersist":   {ttlForm{TTL{Options: Persist, applied: isOne}, 2, 0}, 1},
	"hgetdel":    {ttlForm{TTL{applied: found}, 2, 0}, 1},
	"hgetex":     {ttlForm{TTL{applied: found}, 2, Persist}, 1},
	"hsetex":     {ttlForm{TTL{applied: isOne}, 2, NX | XX | fnx | fxx | KeepTTL}, 2},
}

// ParseFieldTTL reads a call of HSETEX, HGETEX, HGETDEL, HPERSIST or the HEXPIRE
// family. ok is false for other commands, and for a call that Understands turns down.
func (c *Command) ParseFieldTTL(args [][]byte) (fields FieldTTL, ok bool) {
	form := fieldForms[c.Name]
	if form == nil {
		return FieldTTL{}, false
	}
	fields.TTL, fields.Step = form.TTL, form.step
	for i := form.firstOption; i < len(args); {
		if fields.First == 0 && i+1 < len(args) && Equal(args[i], "fields") {
			fields.Count, ok = countOf(args, i+1, form.step)
			fields.First, i = i+2, i+2+fields.Count*form.step
		} else {
			i, ok = form.takeOption(&fields.TTL, args, i)
		}
		if !ok {
			return FieldTTL{}, false
		}
	}
	// A command that takes no option takes no deadline either.
	return fields, ok && fields.Count > 0 && fields.takeValue(args) && (fields.Index == 0 || form.allowed != 0)
}

// Names returns the fields that the call names.
func (f FieldTTL) Names(args [][]byte) [][]byte {
	names := make([][]byte, f.Count)
	for i := range names {
		names[i] = args[f.First+i*f.Step]
	}
	return names
}
