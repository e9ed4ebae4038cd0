package kafkaconn

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"syscall"
	"time"
)

// hedgeDelay is how long a broker has a request to itself before the next one
// is asked too. A broker that accepts and then hangs costs no more than this.
const hedgeDelay = time.Second

// withAnyBroker runs exchange on the brokers that were given or discovered,
// perhaps on several at once, and returns the first result.
func withAnyBroker[Result any](ctx context.Context, c *Client, exchange func(*conn) (Result, error)) (Result, error) {
	return hedge(ctx, c.brokers(), func(ctx context.Context, address string) (Result, error) {
		result, err := withBroker(ctx, c, address, exchange)
		if err == nil {
			c.prefer(address)
		}
		return result, err
	})
}

// hedge starts an attempt on each address in turn, as soon as one has failed or
// hedgeDelay has passed, and ends the others when one works. If all fail it
// returns the most telling error: a broker that refuses a login says more than
// one that is down.
func hedge[Result any](ctx context.Context, addresses []string, attempt func(context.Context, string) (Result, error)) (none Result, failure error) {
	type outcome struct {
		result Result
		err    error
	}
	var attempts sync.WaitGroup
	defer attempts.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	outcomes := make(chan outcome, len(addresses))
	for started, failed := 0, 0; failed < len(addresses); {
		var overdue <-chan time.Time
		if started < len(addresses) {
			address := addresses[started]
			attempts.Go(func() {
				result, err := attempt(ctx, address)
				outcomes <- outcome{result, err}
			})
			started, overdue = started+1, time.After(hedgeDelay)
		}
		select {
		case <-overdue:
		case ended := <-outcomes:
			if ended.err == nil {
				return ended.result, nil
			}
			failed++
			if failure == nil || isDown(failure) && !isDown(ended.err) {
				failure = ended.err
			}
		}
	}
	return none, failure
}

func isDown(err error) bool { return errors.Is(err, syscall.ECONNREFUSED) }

// brokers lists the brokers to ask, the likeliest to answer first.
func (c *Client) brokers() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.known
}

// prefer moves a broker to the front of those to ask.
func (c *Client) prefer(address string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.known = distinct([]string{address}, c.known)
}

// rotate moves the first broker to the back, to get a second opinion.
func (c *Client) rotate() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.known = slices.Concat(c.known[1:], c.known[:1])
}

// learn makes the given brokers and the cluster's present members the ones to
// ask, keeping their order. A broker that is starting may name no members.
func (c *Client) learn(members map[int32]string) {
	if len(members) == 0 {
		return
	}
	current := slices.Concat(c.dialer.addresses(), slices.Sorted(maps.Values(members)))
	c.mu.Lock()
	defer c.mu.Unlock()
	c.known = slices.DeleteFunc(distinct(c.known, current), func(address string) bool { return !slices.Contains(current, address) })
}

func distinct(lists ...[]string) []string {
	var all []string
	for _, address := range slices.Concat(lists...) {
		if !slices.Contains(all, address) {
			all = append(all, address)
		}
	}
	return all
}
