package config

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/streamopt/streamopt/internal/suggest"
)

// An option is one row of a command's table of settings: its name, default,
// limits and help. The constructors below store the default in dst.
type option struct {
	name string
	// placeholder stands for the value in help; a switch has none.
	placeholder string
	help        string
	// fallback is the default as help shows it; empty shows nothing.
	fallback string
	// limits is the accepted range as help shows it.
	limits string
	// set parses and stores one value. Its error completes "VALUE is ...".
	set func(string) error

	repeats bool // may be given several times, or as a YAML sequence
	secret  bool // refused on the command line, and never echoed
}

// custom is an option with a parser of its own.
func custom(name, placeholder, fallback, help string, set func(string) error) *option {
	return &option{name: name, placeholder: placeholder, fallback: fallback, help: help, set: set}
}

func text[T ~string](dst *T, name, placeholder string, fallback T, help string) *option {
	*dst = fallback
	return custom(name, placeholder, string(fallback), help, func(s string) error {
		*dst = T(s)
		return nil
	})
}

// secret is read from the environment or the file only: any user of a machine
// can read a command line.
func secret(dst *Secret, name, help string) *option {
	o := text(dst, name, "TEXT", "", help)
	o.secret = true
	return o
}

// list takes values separated by commas, and may be repeated.
func list(dst *[]string, name, placeholder, help string) *option {
	o := custom(name, placeholder, "", help, func(s string) error {
		for item := range strings.SplitSeq(s, ",") {
			if item = strings.TrimSpace(item); item != "" {
				*dst = append(*dst, item)
			}
		}
		return nil
	})
	o.repeats = true
	return o
}

func boolean(dst *bool, name string, fallback bool, help string) *option {
	*dst = fallback
	return custom(name, "", shown(fallback), help, func(s string) error {
		switch strings.ToLower(s) {
		case "true", "yes", "on", "1":
			*dst = true
		case "false", "no", "off", "0":
			*dst = false
		default:
			return errors.New("neither true nor false")
		}
		return nil
	})
}

func choice[T ~string](dst *T, name string, fallback T, help string, choices ...T) *option {
	*dst = fallback
	names := make([]string, len(choices))
	for i, c := range choices {
		names[i] = string(c)
	}
	o := custom(name, "NAME", string(fallback), help, func(s string) error {
		if !slices.Contains(names, s) {
			return fmt.Errorf("not one of %s%s", strings.Join(names, ", "), didYouMean("", s, names))
		}
		*dst = T(s)
		return nil
	})
	o.limits = "one of " + strings.Join(names, ", ")
	return o
}

// integer accepts lo to hi inclusive. A fallback of zero may lie outside, to
// mean "not given"; the same holds for number and duration.
func integer[T int | int32 | int64 | uint64](dst *T, name string, fallback, lo, hi T, help string) *option {
	return bounded(dst, name, "N", fallback, lo, hi, help, "a whole number", func(s string) (T, error) {
		if n, err := strconv.ParseUint(s, 10, 64); err == nil && n <= uint64(hi) {
			return T(n), nil
		}
		// Also 1e6 and negative numbers, as long as they are exact.
		f, err := strconv.ParseFloat(s, 64)
		if err != nil || f < float64(lo) || f > min(float64(hi), 1<<53) || f != float64(T(f)) {
			return 0, strconv.ErrRange
		}
		return T(f), nil
	})
}

func number(dst *float64, name string, fallback, lo, hi float64, help string) *option {
	return bounded(dst, name, "X", fallback, lo, hi, help, "a number", func(s string) (float64, error) {
		return strconv.ParseFloat(s, 64)
	})
}

func duration(dst *time.Duration, name string, fallback, lo, hi time.Duration, help string) *option {
	return bounded(dst, name, "TIME", fallback, lo, hi, help, "a time with its unit (500ms, 5s, 2m)", time.ParseDuration)
}

type quantity interface {
	int | int32 | int64 | uint64 | float64 | time.Duration
}

func bounded[T quantity](dst *T, name, placeholder string, fallback, lo, hi T, help, kind string, parse func(string) (T, error)) *option {
	*dst = fallback
	limits := printed(lo) + " to " + printed(hi)
	o := custom(name, placeholder, shown(fallback), help, func(s string) error {
		v, err := parse(s)
		if inside := v >= lo && v <= hi; err != nil || !inside { // NaN is not inside
			return fmt.Errorf("not %s from %s", kind, limits)
		}
		*dst = v
		return nil
	})
	// Help leaves out a bound that only keeps the arithmetic finite.
	o.limits = limits
	switch {
	case float64(lo) == tiny:
		o.limits = "above 0"
	case float64(hi) > 1e18:
		o.limits = printed(lo) + " or more"
	}
	return o
}

// shown prints a default, or nothing for a zero value.
func shown[T comparable](v T) string {
	var zero T
	if v == zero {
		return ""
	}
	return printed(v)
}

// printed is fmt.Sprint, with 24h0m0s shortened to 24h.
func printed[T comparable](v T) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(fmt.Sprint(v))
}

func didYouMean(prefix, typed string, names []string) string {
	if nearest, ok := suggest.Nearest(typed, names); ok {
		return "; did you mean " + prefix + nearest + "?"
	}
	return ""
}
