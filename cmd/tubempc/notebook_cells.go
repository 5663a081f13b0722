package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"html"
	"regexp"
	"strings"
)

// notebookText is a string that a notebook file may store as a list of lines.
type notebookText string

func (t *notebookText) UnmarshalJSON(data []byte) error {
	var lines []string
	if json.Unmarshal(data, &lines) == nil {
		*t = notebookText(strings.Join(lines, ""))
		return nil
	}
	return json.Unmarshal(data, (*string)(t))
}

// cellOutput is the part of Jupyter's format that tells of a failure.
type cellOutput struct {
	Type    string       `json:"output_type"`
	Stream  string       `json:"name"`
	Text    notebookText `json:"text"`
	Message string       `json:"evalue"`
	Data    struct {
		HTML notebookText `json:"text/html"`
	}
}

// abnormalExit is the line that GoNB prints when a cell's program or shell command fails.
// For a shell command that is the only sign: Jupyter is told of no error.
var abnormalExit = regexp.MustCompile(`(?m)(exit status \d+|^signal: .+)$`)

var (
	// compilerError matches a line of GoNB's HTML from the error's place to the end of its text.
	compilerError = regexp.MustCompile(`<span class="gonb-err-hover-area">.*?</span></span>[^<]*`)
	htmlTag       = regexp.MustCompile(`<[^>]*>`)
)

// compilerErrors returns, as lines of text, the compiler's errors that GoNB has displayed as HTML.
func compilerErrors(page string) (lines string) {
	for _, match := range compilerError.FindAllString(page, -1) {
		lines += html.UnescapeString(htmlTag.ReplaceAllString(match, "")) + "\n"
	}
	return lines
}

// checkCells returns an error for the first cell of an executed notebook that failed.
func checkCells(file []byte) error {
	var notebook struct {
		Cells []struct {
			Count   int `json:"execution_count"`
			Outputs []cellOutput
		}
	}
	if err := json.Unmarshal(file, &notebook); err != nil {
		return fmt.Errorf("jupyter nbconvert gave no notebook: %w", err)
	}
	if notebook.Cells == nil {
		return errors.New("jupyter nbconvert gave a notebook without cells")
	}
	for _, cell := range notebook.Cells {
		var complaint string
		failed := false
		for _, output := range cell.Outputs {
			switch {
			case output.Type == "error":
				failed = true
				if !strings.Contains(complaint, output.Message) {
					complaint += output.Message + "\n"
				}
			case output.Stream == "stderr":
				complaint += string(output.Text)
			default:
				complaint += compilerErrors(string(output.Data.HTML))
			}
		}
		if failed || abnormalExit.MatchString(complaint) {
			return fmt.Errorf("code cell %d failed:\n%s", cell.Count, strings.TrimSpace(complaint))
		}
	}
	return nil
}
