package tubempc

import (
	"fmt"

	"github.com/tubempc/tubempc/internal/csvfile"
)

// LoadScenario reads a scenario from a CSV file, as spreadsheets save it or as a trajectory's table does.
// A header names the columns as [Scenario] describes, and each row is a step. A column may end before the others.
// Columns of other names, such as a time, are ignored. To use the result, put it in the problem's Spec:
//
//	p, err = p.With(func(s *tubempc.Spec) { s.Scenario = scenario })
func (p Problem) LoadScenario(path string) (Scenario, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	return load(path, csvfile.MaxBytes, func(data []byte) (Scenario, error) {
		scenario, err := csvfile.ParseScenario(data, p.scenarioFileColumns())
		if err != nil {
			return nil, kindError{ErrInvalid, err}
		}
		return scenario, nil
	})
}

// scenarioFileColumns lists every name that a signal of a scenario may have.
// NewProblem checks which of them it can use.
func (p Problem) scenarioFileColumns() (columns []csvfile.Column) {
	// add lists the columns of a vector, by a format for their numbers and by a suffix to their names.
	add := func(count int, numbered, suffix string, names, units []string) {
		names = oneLineEach(count, names)
		units = oneLineEach(count, units)
		for i := range count {
			columns = append(columns, csvfile.Column{Name: fmt.Sprintf(numbered, i+1), Unit: units[i]})
			if names[i] != "" {
				columns = append(columns, csvfile.Column{Name: names[i] + suffix, Unit: units[i]})
			}
		}
	}
	s := &p.spec
	n, m := p.Dims()
	outputNames, outputUnits := s.outputNames()
	add(p.outputCount(), "r%d", ".reference", outputNames, outputUnits)
	add(m, "ur%d", ".reference", s.InputNames, s.InputUnits)
	add(s.disturbanceCount(), "d%d", "", s.DisturbanceNames, s.DisturbanceUnits)
	add(m, "price%d", ".price", s.InputNames, nil)
	for _, side := range []string{".lower", ".upper"} {
		add(n, "x%d"+side, side, s.StateNames, s.StateUnits)
		add(m, "u%d"+side, side, s.InputNames, s.InputUnits)
		add(p.outputCount(), "y%d"+side, side, outputNames, outputUnits)
	}
	return columns
}
