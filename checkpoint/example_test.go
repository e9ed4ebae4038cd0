package checkpoint_test

import (
	"context"
	"fmt"
	"os"

	"github.com/streamopt/streamopt/checkpoint"
)

func Example() {
	path, err := os.MkdirTemp("", "checkpoints")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(path)

	store, err := checkpoint.OpenDir(path)
	if err != nil {
		panic(err)
	}
	defer store.Close()
	saved := &checkpoint.Checkpoint{Name: "sensors", Mark: checkpoint.Mark{Sequence: 7, Samples: 5000}}
	if err := store.Save(context.Background(), saved); err != nil {
		panic(err)
	}

	// Any process may look, while the owner keeps its lock.
	loaded, err := checkpoint.ReadDir(path)
	if err != nil {
		panic(err)
	}
	fmt.Println(loaded.Checkpoint.Name, loaded.Checkpoint.Samples)
	// Output: sensors 5000
}
