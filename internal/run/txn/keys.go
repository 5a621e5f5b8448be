package txn

import (
	"bytes"
	"hash/maphash"

	"github.com/luagate/luagate/internal/run/view"
)

// key is what a transaction knows of one key. Nobody else can change the key,
// so it stays true but for the transaction's own writes, and for expiry.
type key struct {
	view.Key
	db        int
	life      life
	fields    map[string]*field
	isWatched bool
	// last is the last call in the buffer that names it.
	last *call
	// stamp tells whether a pass over the calls has met it.
	stamp int
	next  *key // with the same hash
}

// keyTable finds keys by a scan while they are few, as they are in most runs.
type keyTable struct {
	all    []*key
	index  map[uint64]*key
	slab   slab[key]
	lists  slab[*view.Key]
	stamps int
}

const scannedKeys = 8

var keySeed = maphash.MakeSeed()

func (kt *keyTable) get(db int, name []byte) *key {
	var hash uint64
	if len(kt.all) > scannedKeys {
		hash = maphash.Bytes(keySeed, name)
		for k := kt.index[hash]; k != nil; k = k.next {
			if k.db == db && bytes.Equal(k.Name, name) {
				return k
			}
		}
	} else {
		for _, k := range kt.all {
			if k.db == db && bytes.Equal(k.Name, name) {
				return k
			}
		}
	}
	k := &kt.slab.take(1)[0]
	k.db, k.Name, k.Index = db, name, len(kt.all)
	switch kt.all = append(kt.all, k); {
	case len(kt.all) > scannedKeys+1:
		k.next, kt.index[hash] = kt.index[hash], k
	case len(kt.all) == scannedKeys+1:
		if kt.index == nil {
			kt.index = map[uint64]*key{}
		}
		for _, k := range kt.all {
			hash = maphash.Bytes(keySeed, k.Name)
			k.next, kt.index[hash] = kt.index[hash], k
		}
	}
	return k
}

func (kt *keyTable) of(k *view.Key) *key { return kt.all[k.Index] }

// list returns the keys at these indexes of a call's arguments.
func (kt *keyTable) list(db int, args [][]byte, indexes []int) []*view.Key {
	keys := kt.lists.take(len(indexes))
	for i, at := range indexes {
		keys[i] = &kt.get(db, args[at]).Key
	}
	return keys
}

func (kt *keyTable) where(test func(*key) bool) (keys []*key) {
	for _, k := range kt.all {
		if test(k) {
			keys = append(keys, k)
		}
	}
	return keys
}

// firstUses yields each key of some calls once, with the first call that names it.
func (kt *keyTable) firstUses(calls []*call) func(func(*key, *call) bool) {
	return func(yield func(*key, *call) bool) {
		kt.stamps++
		for _, c := range calls {
			for _, named := range c.Keys {
				if k := kt.of(named); k.stamp != kt.stamps {
					if k.stamp = kt.stamps; !yield(k, c) {
						return
					}
				}
			}
		}
	}
}

func (kt *keyTable) recycled() keyTable {
	if len(kt.all) > keptItems {
		return keyTable{}
	}
	if len(kt.all) > scannedKeys {
		clear(kt.index)
	}
	return keyTable{all: emptied(kt.all), index: kt.index, slab: kt.slab.recycled(), lists: kt.lists.recycled()}
}
