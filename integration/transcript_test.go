package integration

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// A transcript in testdata is a line "=== name" and then input for both luagate
// and a real Redis. What the clients should receive is whatever Redis sends.
//
//	SET k v           a command of the client a, split as redis-cli splits it
//	b> GET k          a command of the client b, which connects at its first line
//	raw: "PING\r\n"   bytes as they are
//	CLIENT ID         from here on, the argument @a is the id of this client
//	differs: "X" "Y"  an intended difference: where Redis next sends X, luagate sends Y
//
// A client's last command before another's turn must be one that gets a reply.
type turn struct {
	client string
	lines  []string
}

var speaker = regexp.MustCompile(`^([a-z]+)> `)

const differs = "differs: "

func differences(t *testing.T, lines []string) (all []difference) {
	t.Helper()
	for _, line := range lines {
		if strings.HasPrefix(line, differs) {
			words := testenv.Words(t, line)
			all = append(all, difference{redis: words[1], luagate: words[2]})
		}
	}
	return all
}

// mayGoUnanswered is for servers after 7.0, which send no error for a wrong login while other replies wait to be sent.
func mayGoUnanswered(line string) bool {
	return !testenv.IsRedis70() && strings.Contains(line, "AUTH ")
}

// turns puts each line in a write of its own, or else all that a client says in a row.
func turns(lines []string, pipelined bool) []turn {
	var all []turn
	for _, line := range lines {
		if strings.HasPrefix(line, differs) {
			continue
		}
		client := "a"
		if match := speaker.FindStringSubmatch(line); match != nil {
			client, line = match[1], line[len(match[0]):]
		}
		if last := len(all) - 1; pipelined && last >= 0 && all[last].client == client && line != askID && !mayGoUnanswered(line) && all[last].lines[0] != askID {
			all[last].lines = append(all[last].lines, line)
		} else {
			all = append(all, turn{client, []string{line}})
		}
	}
	return all
}

func TestTranscriptsGetTheBytesThatRedisSends(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.transcripts")
	if err != nil || len(paths) == 0 {
		t.Fatalf("found no transcripts (error: %v)", err)
	}
	inBothModes(t, func(t *testing.T, flag string) {
		rig := startRig(t, flag)
		for _, path := range paths {
			topic := strings.TrimSuffix(filepath.Base(path), ".transcripts")
			for _, transcript := range testenv.ReadSections(t, path) {
				for style, pipelined := range map[string]bool{"one by one": false, "pipelined": true} {
					t.Run(topic+"/"+transcript.Name+"/"+style, func(t *testing.T) {
						rig.compare(t, func(c *comparison) {
							if c.differences = differences(t, transcript.Lines); c.differences != nil && !testenv.IsRedis70() {
								t.Skip("it records a difference from Redis 7.0, and another version is installed")
							}
							for _, turn := range turns(transcript.Lines, pipelined) {
								c.send(turn.client, turn.lines...)
							}
						})
					})
				}
			}
		}
	})
}
