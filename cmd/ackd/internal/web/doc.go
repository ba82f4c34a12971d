// Package web shows a report as a page: a file for replay, and a live one that
// the daemon serves beside its metrics and probes.
//
// Both pages are drawn on the server by the same templates, and load nothing from
// elsewhere. They put what is worst first, and say what they leave out to stay small.
//
// Start reading at page.go. live.go and replay.go give each page its verdict, section.go
// and chart.go draw one topic, and handler.go has the routes.
package web
