package apache

import (
	"context"
	"crypto/sha256"
	_ "embed" // for the POM
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

//go:embed pom.xml
var pom []byte

// FetchJars has Maven put Kafka's jars under cache, unless they are there
// already, and returns their directory.
func FetchJars(ctx context.Context, cache string) (string, error) {
	digest := sha256.Sum256(pom)
	dir, err := filepath.Abs(filepath.Join(cache, fmt.Sprintf("kafka-%x", digest[:4])))
	if err != nil {
		return "", err
	}
	jars, partial := filepath.Join(dir, "jars"), filepath.Join(dir, "partial")
	if _, err := os.Stat(jars); err == nil {
		return jars, nil
	}
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return "", err
	}
	if err := os.WriteFile(filepath.Join(dir, "pom.xml"), pom, 0o600); err != nil {
		return "", err
	}
	maven := exec.CommandContext(ctx, "mvn", "--batch-mode", "--quiet", "dependency:copy-dependencies", "-DoutputDirectory="+partial)
	maven.Dir = dir
	if output, err := maven.CombinedOutput(); err != nil {
		return "", fmt.Errorf("fetching Kafka needs Maven and Java 17 or later: %w\n%s", err, output)
	}
	return jars, os.Rename(partial, jars)
}
