package check

import (
	"github.com/luagate/luagate/internal/lua/analysis"
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/run/view"
)

func roundTrips(sites []analysis.Site) (notes []Note) {
	for _, site := range sites {
		if site.Use != analysis.Used {
			continue
		}
		text := "the script may wait for the result of " + nameAt(site)
		if site.InLoop {
			text += ", in each turn of the loop"
		}
		notes = append(notes, Note{site.Line, RoundTrip, text})
	}
	return notes
}

// earlyWrites finds the calls that can make a script send writes before its end.
// resp3 is the line of redis.setresp(3), or 0.
func earlyWrites(sites []analysis.Site, resp3 int) (notes []Note) {
	for i, site := range sites {
		inRESP3 := resp3 != 0 && (site.Line >= resp3 || site.InFunction || site.InLoop)
		if inRESP3 && mayWrite(site) && site.Use != analysis.Discarded {
			notes = append(notes, Note{site.Line, EarlyWrite, nameAt(site) + " is sent at once, as its result is used after redis.setresp(3)"})
			continue
		}
		var place placeAmongWrites
		for j, other := range sites {
			if j != i || site.InLoop {
				place.afterWrite = place.afterWrite || mayWrite(other) && mayFollow(sites, j, i)
				place.beforeWrite = place.beforeWrite || mayWrite(other) && mayFollow(sites, i, j)
				place.beforeCall = place.beforeCall || mayFollow(sites, i, j)
			}
		}
		if cmd := commandAt(site); cmd != nil && site.Use != analysis.Returned {
			if cause := earlyCause(site, cmd, place); cause != "" {
				notes = append(notes, Note{site.Line, EarlyWrite, nameAt(site) + " " + cause})
			}
		}
	}
	return notes
}

// blindSpots finds the reads that --isolation watch refuses. One that is returned goes with the commit.
func blindSpots(sites []analysis.Site) (notes []Note) {
	for _, site := range sites {
		cmd := commandAt(site)
		if cmd == nil || cmd.Is(command.Write) || site.Use == analysis.Returned {
			continue
		}
		if obstacle := txn.BlindSpot(cmd, cmd.Is(command.AllSlots)); obstacle != "" {
			notes = append(notes, Note{site.Line, Watch, nameAt(site) + " " + obstacle + ", so --isolation watch refuses it"})
		} else if cmd.Name == "sort_ro" {
			notes = append(notes, Note{site.Line, Watch, "--isolation watch refuses SORT_RO if it has a pattern"})
		}
	}
	return notes
}

// placeAmongWrites is what else may run in the same script as a call.
type placeAmongWrites struct{ afterWrite, beforeWrite, beforeCall bool }

func earlyCause(site analysis.Site, cmd *command.Command, place placeAmongWrites) string {
	writes, used := cmd.Is(command.Write|command.Replicates), site.Use == analysis.Used
	switch {
	case writes && (cmd.Is(command.AllSlots) || cmd.Name == "move") && place.beforeCall:
		return "changes keys that it does not name, so it is sent before the next call"
	case cmd.Is(command.AllSlots) && place.afterWrite && !writes:
		return "can read any key, so the writes before it are sent first"
	case cmd.Name == "select" && place.afterWrite && place.beforeWrite:
		return "puts the writes before and behind it into separate commits"
	case view.Covers(cmd) && used && view.Caveat(cmd) != "":
		return "is sent at once " + view.Caveat(cmd)
	case view.Covers(cmd):
	case writes && used:
		return "is sent at once, as luagate cannot work out its result"
	case writes && place.beforeWrite && !site.Protected:
		return "may fail, so it is sent before the next write"
	case !writes && place.afterWrite && (len(cmd.Keys) > 0 || cmd.Is(command.Module)):
		return "has the writes before it sent first, if one of them is to its key"
	}
	return ""
}
