// Package figure draws closed loops, sets and the studies of package analysis.
//
//	p, err := figure.Tube(run)
//	p.Title.Text = "My plant"
//	err = figure.Page{Width: figure.ColumnWidth}.Save("tube.pdf", p)
//
// [Save] writes PDF, SVG or PNG, and [Page] sets the size. A plot's own Save method works too, but does not fit the
// text to the page, and refuses EPS for a figure with translucent fills. To that end, importing this package
// wraps the formats "svg" and "eps" in gonum's registry.
//
// Each function returns a gonum plot that the caller may restyle or add to. Axes carry the problem's names and
// units. The legend stands above the data and follows the plot's Legend.TextStyle. Colours are those of Okabe
// and Ito, which colour-blind readers can tell apart, and each series also has its own marker and dashes.
// Drawing is clipped to the axes, so setting their Min and Max zooms in.
//
// In a plane, a run starts at an open square. A run that diverged or got stuck ends in a cross and is
// named so in the legend. One that diverged is cut short, so that it does not set the scale.
// A recovered step has a ring and no tube, and a step whose disturbance lay outside W a tick on the time axis.
// With V, the estimate is a thin dashed line beside the state.
//
// All values are absolute. A hard limit is dark and dashed, and a soft one amber and dotted. Over time, a red cross marks
// a broken limit and an amber diamond a soft one that was passed, and the legend says by how much. A run with a preview
// goes on into its last plan, beside the references and bounds ahead.
//
// [View] chooses the two states to project on, the labels and the plans, and [Chart] the axes for columns of a table.
// States, inputs and outputs count from 0. A figure of nothing is an error that wraps tubempc.ErrInvalid, and values
// that are NaN, or not positive on a logarithmic axis, leave a gap.
//
// Text may hold ⊕, ⊖, a combining macron and Unicode's raised and lowered digits, which are drawn without
// the font. Otherwise PDF and PNG files have the letters of Liberation Sans: Latin, Greek and Cyrillic.
package figure
