package config_test

import (
	"fmt"

	"github.com/streamopt/streamopt/config"
)

func ExampleParseRun() {
	c, err := config.ParseRun([]string{"--input", "data/readings.csv.gz", "--rank", "3"})
	fmt.Println(c.Name, c.Model.Rank, c.Model.Algorithm, err)

	_, err = config.ParseRun([]string{"--input", "-", "--rnak", "3"})
	fmt.Println(err)
	// Output:
	// readings 3 aba-srg <nil>
	// unknown flag --rnak; did you mean --rank?
}
