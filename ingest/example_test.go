package ingest_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"strings"

	"github.com/streamopt/streamopt/ingest"
)

func Example() {
	const export = `time;flow;pressure
08:00;1,5;2,25
08:01;-200;2,5
08:02;1,7
08:03;1,6;2,0
`
	source, err := ingest.OpenReader(strings.NewReader(export), ingest.Options{Missing: []string{"-200"}})
	if err != nil {
		log.Fatal(err)
	}
	defer source.Close()
	for {
		block, err := source.Next(context.Background())
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			fmt.Println(err)
			return
		}
		for _, item := range block.Items {
			if item.Refusal != nil {
				fmt.Printf("%s: %v\n", item.Record.Place, item.Refusal)
			} else {
				fmt.Println(item.Values)
			}
		}
	}
	fmt.Println(source.Schema().Features)
	// Output:
	// [1.5 2.25]
	// [NaN 2.5]
	// line 4: the row has 2 cells, not 3
	// [1.6 2]
	// [flow pressure]
}
