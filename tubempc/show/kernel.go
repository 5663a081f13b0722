package show

import (
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"time"
)

// commValue is what the kernel sends on GONB_PIPE_BACK: a receipt, or a value from the page.
type commValue struct {
	Address string
	Request bool
	Value   any
}

const (
	receiptAddress = "#gonbui/sync_ack"
	// ourReceipt tells our receipts from those of gonbui, which counts up from 0.
	ourReceipt = -1
	// addressPrefix starts our display ids, and the addresses to which our controls send.
	addressPrefix = "tubempc-"

	// receiptWait outlasts several of the kernel's attempts to reach a browser, which take 3 s each.
	receiptWait = 20 * time.Second
)

// kernel is the connection to GoNB. The screen's lock guards it.
type kernel struct {
	pipe     io.Writer
	unsent   wire // the definitions, until the first message takes them along
	receipts chan struct{}
	inbox    *inbox
	wait     time.Duration
	err      error // a stream that has failed once is of no more use
}

// Only one reader can follow the kernel's replies. If gonbui may want them too, connect before
// the cell's code can call it, and give it a pipe of ours, on which we pass its share on.
func init() {
	if os.Getenv("GONB_PIPE") != "" && gonbuiIsLinked() {
		current()
	}
}

func gonbuiIsLinked() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.ContainsFunc(info.Deps, func(m *debug.Module) bool { return m.Path == "github.com/janpfeifer/gonb" })
}

// connect returns nil outside a notebook, and in a program that has outlived its cell.
func connect(besideGonbui bool) *kernel {
	pipe, err := os.OpenFile(os.Getenv("GONB_PIPE"), os.O_WRONLY, 0)
	if err != nil {
		return nil
	}
	back, err := os.Open(os.Getenv("GONB_PIPE_BACK"))
	if err != nil {
		return &kernel{err: fmt.Errorf("cannot reach the notebook; it needs GoNB v0.11.4 or later: %w", err)}
	}
	if !besideGonbui {
		return newKernel(pipe, back, io.Discard)
	}
	widen(pipe)
	fromUs, toGonbui, err := os.Pipe()
	if err == nil {
		err = os.Setenv("GONB_PIPE_BACK", descriptorPath(fromUs))
	}
	if err != nil {
		return &kernel{err: fmt.Errorf("cannot share the notebook with gonbui: %w", err)}
	}
	// The field keeps the garbage collector from closing fromUs before gonbui has opened it.
	return newKernel(pipe, back, struct {
		io.Writer
		fromUs *os.File
	}{toGonbui, fromUs})
}

func descriptorPath(f *os.File) string { return fmt.Sprintf("/dev/fd/%d", f.Fd()) }

func newKernel(pipe io.Writer, back io.Reader, gonbui io.Writer) *kernel {
	k := &kernel{pipe: pipe, unsent: definitions(), receipts: make(chan struct{}, 1), inbox: newInbox(), wait: receiptWait}
	go k.route(back, gonbui)
	return k
}

// route takes our own replies, and passes the rest on.
func (k *kernel) route(back io.Reader, gonbui io.Writer) {
	defer close(k.receipts)
	gob.Register([]any{}) // a page may send any JSON
	gob.Register(map[string]any{})
	decoder, encoder := gob.NewDecoder(back), gob.NewEncoder(gonbui)
	for v := (commValue{}); decoder.Decode(&v) == nil; v = (commValue{}) {
		switch text, _ := v.Value.(string); {
		case v.Address == receiptAddress && v.Value == ourReceipt:
			k.receipts <- struct{}{}
		case strings.HasPrefix(v.Address, addressPrefix):
			k.inbox.put(v.Address, text)
		default:
			_ = encoder.Encode(v) // gonbui reports a broken pipe itself
		}
	}
}

// send returns once the kernel has dealt with the message. The kernel closes the pipe
// when the cell ends, so without the wait a cell's last outputs can be lost.
func (k *kernel) send(message wire) error {
	if k.err != nil {
		return k.err
	}
	whole := slices.Concat(k.unsent, message, receiptRequest(ourReceipt))
	k.unsent = nil
	answer := make(chan error, 1)
	go func() { // the write blocks too, if the kernel has stopped reading
		_, err := k.pipe.Write(whole)
		if err == nil {
			if _, open := <-k.receipts; !open {
				err = errors.New("its replies have ended")
			}
		}
		answer <- err
	}()
	select {
	case err := <-answer:
		if err != nil {
			k.err = fmt.Errorf("cannot reach the notebook; restart its kernel: %w", err)
		}
	case <-time.After(k.wait):
		k.err = fmt.Errorf("the notebook has taken no output for %v, so some is lost; "+
			"if goroutines call gonbui and show at the same time, make them take turns, and otherwise restart the kernel", k.wait)
	}
	return k.err
}
