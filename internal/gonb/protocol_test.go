//go:build unix

package gonb

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"image/png"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/janpfeifer/gonb/gonbui/protocol"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startCell runs a program of the library's module as GoNB would, and returns the kernel's ends of its pipes.
func startCell(t *testing.T) (cell *exec.Cmd, fromCell io.Reader, toCell io.Writer) {
	program := filepath.Join(t.TempDir(), "cell")
	build := exec.Command("go", "build", "-o", program, "./tubempc/show/testdata/cell")
	build.Dir = "../.."
	build.Stderr = os.Stderr
	check(t, build.Run())

	kernelReads, cellWrites, err := os.Pipe()
	check(t, err)
	cellReads, kernelWrites, err := os.Pipe()
	check(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute) // ends a cell that waits in vain
	t.Cleanup(cancel)
	cell = exec.CommandContext(ctx, program)
	cell.Stderr = os.Stderr
	cell.ExtraFiles = []*os.File{cellWrites, cellReads}
	cell.Env = append(os.Environ(),
		protocol.GONB_PIPE_ENV+"=/dev/fd/3",
		protocol.GONB_PIPE_BACK_ENV+"=/dev/fd/4",
		protocol.GONB_JUPYTER_KERNEL_ID_ENV+"=test")
	check(t, cell.Start())
	check(t, errors.Join(cellWrites.Close(), cellReads.Close()))
	return cell, kernelReads, kernelWrites
}

// serve plays the kernel, and a reader who moves the slider to 4 and presses Done once the cell has answered.
// It returns what the cell displays.
func serve(t *testing.T, fromCell io.Reader, toCell io.Writer) (outputs []protocol.DisplayData) {
	decoder := gob.NewDecoder(fromCell)
	encoder := gob.NewEncoder(toCell)
	reply := func(address string, value any) {
		check(t, encoder.Encode(&protocol.CommValue{Address: address, Value: value}))
	}
	var subscribed string
	for {
		var message protocol.DisplayData
		err := decoder.Decode(&message)
		if err == io.EOF {
			return outputs
		}
		check(t, err)
		value, isValue := message.Data[protocol.MIMECommValue].(protocol.CommValue)
		subscription, isSubscription := message.Data[protocol.MIMECommSubscribe].(protocol.CommSubscription)
		switch {
		case isValue && value.Address == protocol.GonbuiSyncAddress:
			reply(protocol.GonbuiSyncAckAddress, value.Value.(int))
		case isValue:
			if want := (protocol.CommValue{Address: subscribed, Value: "[4]"}); value != want {
				t.Errorf("the page gets %+v, want %+v", value, want)
			}
			reply(subscribed, `{"serial":2,"values":[4],"done":true}`)
		case isSubscription && !subscription.Unsubscribe:
			subscribed = subscription.Address
			reply(subscribed, `{"serial":1,"values":[4]}`)
		default:
			outputs = append(outputs, message)
		}
	}
}

func TestShowSpeaksGoNBsProtocol(t *testing.T) {
	cell, fromCell, toCell := startCell(t)
	outputs := serve(t, fromCell, toCell)
	check(t, cell.Wait())
	find := func(text string) protocol.DisplayData {
		for _, output := range outputs {
			if output.Data[protocol.MIMETextPlain] == text {
				return output
			}
		}
		t.Fatalf("none of %d outputs reads %q", len(outputs), text)
		return protocol.DisplayData{}
	}

	text := find("a < b")
	page, _ := text.Data[protocol.MIMETextHTML].(string)
	if !strings.Contains(page, "a &lt; b") || text.DisplayID != "" {
		t.Errorf("the text is %+v", text)
	}

	figure := find("Figure")
	file, _ := figure.Data[protocol.MIMEImagePNG].([]byte)
	_, err := png.Decode(bytes.NewReader(file))
	check(t, err)
	if size, _ := figure.Metadata[string(protocol.MIMEImagePNG)].(map[string]int); size["width"] != 200 {
		t.Errorf("the figure's metadata is %v", figure.Metadata)
	}

	first := find("n is 1")
	second := find("n is 4")
	if first.DisplayID == "" || second.DisplayID != first.DisplayID {
		t.Errorf("the drawing %q does not replace %q", second.DisplayID, first.DisplayID)
	}
}
