package replace

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAPrefixThatFitsTwoScriptsIsAMistake(t *testing.T) {
	file := filepath.Join(t.TempDir(), "new.lua")
	if err := os.WriteFile(file, []byte("return 1"), 0o600); err != nil {
		t.Fatal(err)
	}
	s, err := Read([]string{"ABCD=" + file})
	if err != nil {
		t.Fatal(err)
	}
	if s.Find("abce1", "") != nil || s.CheckAllFound() == nil || s.Find("abcd1", "") == nil || s.CheckAllFound() != nil || s.Err() != nil {
		t.Fatalf("the first script: %v", s.Err())
	}
	if s.Find("abcd2", "") != nil || s.Err() == nil || !strings.Contains(s.Err().Error(), "more digits") {
		t.Errorf("the second script: %v", s.Err())
	}
}
