package show

import (
	"context"
	"encoding/json"
	"sync"
	"time"
)

// pageState is what interact.js sends.
type pageState struct {
	Serial int // counts up, as the kernel may swap two messages
	Values []float64
	Done   bool
}

// inbox keeps only the newest state of each set of controls, so that slow drawing never falls behind.
type inbox struct {
	sync.Mutex
	newest  map[string]pageState // by address
	arrived chan struct{}        // closed and replaced at each new state, which wakes all who wait
}

func newInbox() *inbox {
	return &inbox{newest: map[string]pageState{}, arrived: make(chan struct{})}
}

func (b *inbox) put(address, text string) {
	b.Lock()
	defer b.Unlock()
	var state pageState
	if json.Unmarshal([]byte(text), &state) != nil || state.Serial <= b.newest[address].Serial {
		return
	}
	b.newest[address] = state
	close(b.arrived)
	b.arrived = make(chan struct{})
}

// after waits for a state that is newer than last, and returns false if none comes in time.
func (b *inbox) after(ctx context.Context, address string, last pageState, wait time.Duration) (pageState, bool) {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	for {
		b.Lock()
		state := b.newest[address]
		arrived := b.arrived
		b.Unlock()
		if state.Serial > last.Serial {
			return state, true
		}
		select {
		case <-arrived:
		case <-ctx.Done():
			return last, false
		}
	}
}
