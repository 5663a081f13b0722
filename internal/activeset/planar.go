package activeset

// The kernels of a workingSet whose start has two entries, with their sums in registers.

// reducePlanar is reduceFrom for row i alone.
func (w *workingSet) reducePlanar(i int) {
	data := (*[3]float64)(w.data[3*i:])
	f0, f1, b := data[0], data[1], data[2]
	reduced, at := w.reduced, 0
	for _, l := range w.lowerRow(i) {
		b -= l * reduced[at+2]
		f0 -= l * reduced[at]
		f1 -= l * reduced[at+1]
		at += 3
	}
	out := (*[3]float64)(reduced[at:])
	out[0], out[1], out[2] = f0, f1, b
}

// eliminatePlanar is eliminate.
func (w *workingSet) eliminatePlanar(t, origin []float64) (base float64) {
	t00, t10, t11 := 1.0, 0.0, 1.0
	var o0, o1 float64
	reduced := w.reduced
	for slot, inverse := range w.inverse[:len(w.rows)] {
		r := (*[3]float64)(reduced[3*slot : 3*slot+3])
		f0, f1 := r[0]*inverse, r[1]*inverse
		t00 -= f0 * r[0]
		t10 -= f0 * r[1]
		t11 -= f1 * r[1]
		o0 += f0 * r[2]
		o1 += f1 * r[2]
		base += r[2] * inverse * r[2]
	}
	t[0], t[2], t[3] = t00, t10, t11
	origin[0], origin[1] = o0, o1
	return base
}

// scaleTargetPlanar sets target to D⁻¹L⁻¹(Fν − b).
func (w *workingSet) scaleTargetPlanar(nu0, nu1 float64) {
	reduced, target := w.reduced, w.target[:len(w.rows)]
	for slot, inverse := range w.inverse[:len(target)] {
		r := (*[3]float64)(reduced[3*slot : 3*slot+3])
		target[slot] = (nu0*r[0] + nu1*r[1] - r[2]) * inverse
	}
}
