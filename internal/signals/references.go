package signals

// AppendReferences appends the setpoint of each step that is told, from the present one on, for the last PlanningState.
func (s *Signals) AppendReferences(dst []float64) []float64 {
	present := s.Get(s.d.Setpoint)
	dst = append(dst, present...)
	for step := 1; s.d.Preview != nil && step < s.d.Preview.Steps; step++ {
		for output, value := range present {
			if s.isTold(output) {
				value = s.told(output)[step]
			}
			dst = append(dst, value)
		}
	}
	return dst
}
