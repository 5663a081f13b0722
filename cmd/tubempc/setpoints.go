package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/tubempc/tubempc/internal/csvfile"
	"github.com/tubempc/tubempc/internal/store"
	"github.com/tubempc/tubempc/tubempc"
)

// samePeriod is the share of Ts by which the times in a file, with their few digits, may be off.
const samePeriod = 0.01

// setpointCures rewords the cures of a log, which may have gaps, for setpoints, which may not.
var setpointCures = strings.NewReplacer(", or leave the cell empty if the value is missing", "",
	"leave the cell empty if the value is missing", "give a finite number", "every state and input must be logged", "give a setpoint for every output")

// untracked matches the entry of an output that has no setpoint.
var untracked = regexp.MustCompile(`(?i)\b(null|none)\b`)

// readSetpoints reads the value of --setpoint: numbers, or the name of a CSV file. It also returns the number of rows.
func readSetpoints(value string, p tubempc.Problem) (schedule []tubempc.Setpoint, rows int, err error) {
	if r, err := parseNumbers("setpoint", untracked.ReplaceAllString(value, "NaN")); err == nil {
		return []tubempc.Setpoint{{Value: r}}, 1, nil
	}
	data, err := store.ReadFile(value, csvfile.MaxBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, 0, fmt.Errorf("--setpoint is %q, which is neither numbers nor a file; write it as --setpoint=1,-2.5, or check the path", value)
	} else if err != nil {
		return nil, 0, err
	}
	if schedule, err = parseSetpoints(data, p); err != nil {
		return nil, 0, fmt.Errorf("%s: %s", value, setpointCures.Replace(err.Error()))
	}
	rows = len(schedule)
	return slices.CompactFunc(schedule, func(a, b tubempc.Setpoint) bool { return slices.Equal(a.Value, b.Value) }), rows, nil
}

// parseSetpoints returns a setpoint for each row. That is for the step in the column "step", or else for the next step.
func parseSetpoints(data []byte, p tubempc.Problem) (schedule []tubempc.Setpoint, err error) {
	if header, rows, _, err := csvfile.Parse(data); err == nil && header == nil {
		for step, r := range rows {
			schedule = append(schedule, tubempc.Setpoint{Step: step, Value: r})
		}
		return schedule, nil
	}
	spec, outputs := p.Spec(), len(p.OutputLabels())
	values := csvfile.Vector{Symbol: "r", Len: outputs, Names: spec.OutputNames, Units: spec.OutputUnits}
	if !hasOwnOutputs(p) && len(values.Names)+len(values.Units) == 0 {
		values.Names, values.Units = spec.StateNames, spec.StateUnits
	}
	log, err := csvfile.ParseLog(data, values)
	if err != nil {
		return nil, err
	}
	numbered, err := csvfile.ParseLog(data, values, csvfile.Vector{Symbol: "step", Len: 1, Names: []string{"step"}})
	hasSteps := err == nil
	switch {
	case hasSteps:
		log = numbered
	case !strings.Contains(err.Error(), "no column is named"):
		return nil, err
	case log.Period != 0 && math.Abs(log.Period/cmp.Or(spec.Ts, 1)-1) > samePeriod:
		return nil, fmt.Errorf("its times are %.3g apart, which is not one step; give a row for each step, or a column named step", log.Period)
	}
	for i, row := range log.Rows {
		// A jump in a column of times comes as an empty row with the line of the next.
		if jump := i+1 < len(log.Rows) && log.Lines[i+1] == log.Lines[i]; jump && hasSteps {
			continue
		} else if jump {
			return nil, fmt.Errorf("line %d: the time jumps; give a row for each step, or a column named step", log.Lines[i])
		}
		if slices.ContainsFunc(row, math.IsNaN) {
			return nil, fmt.Errorf("line %d: a value is missing; give a number in every cell", log.Lines[i])
		}
		step := float64(i)
		if hasSteps {
			step = row[outputs]
		}
		if step < 0 || step > math.MaxInt32 || step != math.Trunc(step) || len(schedule) > 0 && int(step) <= schedule[len(schedule)-1].Step {
			return nil, fmt.Errorf("line %d: the step is %g; give whole steps that rise, from 0 on", log.Lines[i], step)
		}
		schedule = append(schedule, tubempc.Setpoint{Step: int(step), Value: row[:outputs]})
	}
	return schedule, nil
}
