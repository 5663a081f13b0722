// Package show displays results in a GoNB notebook, and as well as it can in a
// terminal. The same program runs in both.
//
//	show.Display(datasets.Paper().TubeSets())
//	show.Display(run)
//	show.Plot(figure.Tube(run))
//	show.Table(run.Table())
//
// [Display] chooses the form for a value, and the other functions each show one
// form. A [Panel] is redrawn in place, and [Interact] redraws one from sliders,
// drop-downs and check boxes.
//
// In a notebook, figures are PNG images, tables and matrices are HTML, and a
// progress bar updates in place. Everything has a plain-text form beside it, and
// the user's text is never taken as markup.
//
// In a terminal, text goes to standard output, a figure goes to a PNG file in a
// temporary folder and its path is printed, and progress goes to standard error
// if that is a terminal.
//
// The package is for notebooks and scripts: on an error it prints the message
// and ends the program, which in a notebook stops the cell. It is safe for use
// by several goroutines, and a cell may also use GoNB's own gonbui.
package show
