package signals

// A measurement whose innovation lies outside its box is one that the model, W and V rule out. Either the state has
// jumped, or the sensor has failed once. Only the next measurement can tell. So the observer takes the first such
// measurement in, and at the next step takes it out again if the estimate without it fits better.

// reading says what is known of a measurement.
type reading int

const (
	plausible reading = iota // its innovation lies in the box
	suspect                  // it does not, and the one before did
	repeated                 // neither did: the estimate is off, and has to follow
)

// PlausibleMisfit is the misfit up to which an innovation lies in its box, with room for the rounding of a
// measurement that is a billion times its noise.
const PlausibleMisfit = 1 + 1e-6

// observe runs Read from the estimate that fits the measurement.
func (s *Signals) observe() {
	misfit := s.readFrom(s.d.Filter)
	if s.d.Noiseless {
		return
	}
	last := s.last
	if last == suspect {
		if without := s.readFrom(s.d.Unread); without < max(misfit, PlausibleMisfit) {
			misfit = without
		} else {
			s.readFrom(s.d.Filter)
		}
	}
	switch {
	case misfit <= PlausibleMisfit:
		s.now = plausible
	case last == plausible:
		s.now = suspect
	default:
		s.now = repeated
	}
}

// readFrom runs Read from a state of the filter, and returns the misfit of the innovation.
func (s *Signals) readFrom(filter Span) (misfit float64) {
	copy(s.Get(s.d.Prior), s.Get(filter))
	run(s.d.Read, s.vector)
	return s.d.Innovations.gauge(s.Get(s.d.Innovation))
}

// gauge returns the least multiple of the box, about its center, that holds a point.
func (b Box) gauge(point []float64) (largest float64) {
	for i, v := range point {
		center, radius := (b.Upper[i]+b.Lower[i])/2, (b.Upper[i]-b.Lower[i])/2
		if distance := max(v-center, center-v); distance > largest*radius || radius == 0 && distance > 0 {
			largest = distance / radius
		}
	}
	return largest
}
