// Package table is the form in which every result leaves the library: named,
// typed columns of equal length, with a title and a note.
//
// A [Table] prints itself for people ([Table.String], [Table.HTML], [Table.WriteMarkdown],
// [Table.WriteLaTeX]) with six significant digits, and for programs ([Table.WriteCSV],
// [Table.WriteJSON]) in full precision. NaN in a float column means a missing value.
//
//	Value    For people    CSV          JSON
//	NaN      –             empty        null
//	±Inf     ∞, -∞         Inf, -Inf    "Infinity", "-Infinity"
//
// Only people see a column's heading ([Column.WithHeading]), labels ([Column.WithLabels]),
// percentages ([Column.AsPercent]), and 0 in place of rounding such as -4.9e-15 ([Column.WithScale]).
// [Table.Fit] leaves out the columns that a screen has no room for.
//
// Tables and columns are immutable: they copy what goes in and what comes out,
// and are safe to share between goroutines. The zero Table is an empty table.
package table
