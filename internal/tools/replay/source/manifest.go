package source

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
)

const manifestSuffix = ".manifest"

// expand puts the files of an AOF in the place of its directory or manifest.
func expand(paths []string) (files []string, err error) {
	for _, path := range paths {
		if info, statErr := os.Stat(path); statErr == nil && info.IsDir() {
			if path, err = findInDirectory(path); err != nil {
				return nil, err
			}
		}
		listed := []string{path}
		if strings.HasSuffix(path, manifestSuffix) {
			if listed, err = readManifest(path); err != nil {
				return nil, err
			}
		}
		files = append(files, listed...)
	}
	return files, nil
}

// findInDirectory takes an append-only directory, or a server's own, and prefers the AOF as Redis does.
func findInDirectory(dir string) (string, error) {
	for _, pattern := range []string{"*" + manifestSuffix, "appendonlydir/*" + manifestSuffix, "appendonly.aof", "dump.rdb"} {
		folder := filepath.Join(dir, filepath.Dir(pattern))
		entries, _ := os.ReadDir(folder) // one that cannot be read holds nothing
		var found []string
		for _, entry := range entries {
			if matches, _ := filepath.Match(filepath.Base(pattern), entry.Name()); matches && !strings.HasPrefix(entry.Name(), "temp-") {
				found = append(found, filepath.Join(folder, entry.Name()))
			}
		}
		if len(found) > 1 {
			return "", fmt.Errorf("%s holds several AOFs: name one of %s", dir, strings.Join(found, ", "))
		}
		if len(found) == 1 {
			return found[0], nil
		}
	}
	return "", fmt.Errorf("%s is a directory with no AOF manifest, appendonly.aof or dump.rdb that can be read", dir)
}

// readManifest returns the base and then the increments. It reads lines such as
//
//	file appendonly.aof.1.base.rdb seq 1 type b
func readManifest(path string) (files []string, err error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	for i, line := range bytes.Split(bytes.TrimPrefix(text, []byte(byteOrderMark)), []byte("\n")) {
		if line = bytes.TrimSpace(line); len(line) == 0 || line[0] == '#' {
			continue
		}
		words, _ := resp.SplitLine(line) // a line that cannot be split names no file
		fields := map[string]string{}
		for ; len(words) >= 2; words = words[2:] {
			fields[string(words[0])] = string(words[1])
		}
		switch name, kind := fields["file"], fields["type"]; {
		case name != filepath.Base(name), kind != "b" && kind != "i" && kind != "h":
			return nil, fmt.Errorf("cannot read %s: line %d is not a line of an AOF's manifest", path, i+1)
		case kind == "b":
			files = slices.Insert(files, 0, filepath.Join(filepath.Dir(path), name))
		case kind == "i": // h is history, which the base has taken in
			files = append(files, filepath.Join(filepath.Dir(path), name))
		}
	}
	if files == nil {
		return nil, fmt.Errorf("cannot read %s: the manifest lists no file", path)
	}
	return files, nil
}

var partName = regexp.MustCompile(`^(.+)\.\d+\.(base|incr)\.(?:aof|rdb)`)

// missingParts warns of each AOF of which only some files are given.
func missingParts(paths []string) (warnings []string) {
	var aofs []string
	given, kinds := map[string][]string{}, map[[2]string]bool{}
	for _, path := range paths {
		if part := partName.FindStringSubmatch(filepath.Base(path)); part != nil {
			aof := filepath.Join(filepath.Dir(path), part[1])
			if given[aof] == nil {
				aofs = append(aofs, aof)
			}
			given[aof], kinds[[2]string{aof, part[2]}] = append(given[aof], filepath.Join(filepath.Dir(path), part[0])), true
		}
	}
	for _, aof := range aofs {
		whole := kinds[[2]string{aof, "base"}] && kinds[[2]string{aof, "incr"}]
		if listed, err := readManifest(aof + manifestSuffix); err == nil {
			whole = slices.Equal(listed, given[aof])
		}
		if !whole {
			warnings = append(warnings, fmt.Sprintf("%s is only a part of a larger AOF: name its directory to read all of it, in order", given[aof][0]))
		}
	}
	return warnings
}
