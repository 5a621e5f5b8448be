// Package textfile reads the small files that people write settings into, as
// their editors save them.
package textfile

import (
	"bytes"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxSize stops a wrong path, such as a journal's, from being read whole.
const maxSize = 1 << 20

// Read returns a file's text without a byte-order mark. The UTF-16 that Windows
// tools write becomes UTF-8, and other bytes stay as they are.
func Read(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > maxSize {
		return nil, fmt.Errorf("%s is larger than 1 MB, and so is the wrong file", path)
	}
	// These files begin with an ASCII character, so a zero beside it shows UTF-16 with no mark.
	var unmarked transform.Transformer = transform.Nop
	switch bytes.IndexByte(raw, 0) {
	case 0:
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	case 1:
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(unmarked), raw)
	if err != nil {
		return nil, fmt.Errorf("cannot decode %s: %w", path, err)
	}
	return text, nil
}

// IsPipe reports whether a path gives its contents only once, as /dev/stdin may.
func IsPipe(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.Mode().IsRegular() && !info.IsDir()
}
