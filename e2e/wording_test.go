package e2e

import (
	"os"
	"path/filepath"
	"testing"
)

func TestAColumnNamedLikeALibraryOptionKeepsItsName(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "table.csv")
	table := "Options.Dim,a,b\n1,4,2\n2,1,7\n3,5,3\n4,2,9\n5,8,1\n6,3,3\n7,9,5\n8,1,4\n9,6,2\n"
	if err := os.WriteFile(path, []byte(table), 0o600); err != nil {
		t.Fatal(err)
	}
	run(t, "fit", "--input", path, "--rank", "1").expect(0, "--exclude Options.Dim leaves it out")
}
