package online

import (
	"os"
	"strconv"
)

func knob(name string, v float64) float64 {
	if f, err := strconv.ParseFloat(os.Getenv("K_"+name), 64); err == nil {
		return f
	}
	return v
}

var (
	kDraws  = knob("DRAWS", 0.25)
	kWarm   = knob("WARM", 1)
	kRefine = knob("REFINE", 3)
	kGrain  = knob("GRAIN", 4)
	kScored = knob("SCORED", 128)
	kLeast  = knob("LEAST", 0.03)
	kMost   = knob("MOST", 4)
	kUsual  = knob("USUAL", 1000)
	kSteps  = knob("STEPS", 1)
	kHurry  = knob("HURRY", 1)
	kTrial  = knob("TRIAL", 3.5)
	kMargin = knob("MARGIN", 0.02)
	kWatch  = knob("WATCH", 1)
)
