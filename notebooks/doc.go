// Package notebooks holds the Jupyter notebooks, and the tests that keep them working.
// It exports nothing. docs/notebooks.md says how to open them.
//
//	go test -v ./notebooks                      run them, and name what is skipped
//	go test ./notebooks -run Kernel -kernel     run them in GoNB
package notebooks
