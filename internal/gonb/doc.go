// Package gonb pins the notebooks' kernel and its two tools, and tests package show against
// that kernel's protocol. It is a module of its own, so that the library does not depend on GoNB.
package gonb
