package web

import (
	"cmp"
	"crypto/sha256"
	_ "embed" // for the assets
	"encoding/base64"
	"fmt"
	"hash/fnv"
	"html/template"
	"io"
	"slices"
	"strings"
	"sync"

	"ackd/cmd/ackd/internal/report"
)

// With the frame and the index around them, sections of this size in all leave
// a page under 5 MB.
const (
	maxSectionBytes = 4_000_000
	maxSections     = 500
)

var (
	//go:embed assets/page.html
	pageHTML string
	//go:embed assets/writer.html
	writerHTML string
	//go:embed assets/holding.html
	holdingHTML string
	//go:embed assets/page.css
	styleSheet string
	//go:embed assets/live.js
	liveScript string
)

// templates are parsed on first use, so that other commands do not pay for them.
var templates = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("page").Funcs(template.FuncMap{
		"name": name, "sentence": sentence, "who": who, "where": where, "kind": words[report.Kind],
		"count": count, "plural": plural, "size": size, "duration": duration, "percent": percent,
		"rounded": rounded, "ranges": ranges, "clock": clock, "anchor": anchor,
		"severity": severityLevel, "state": stateLevel,
		"styleSheet": func() template.CSS { return template.CSS(styleSheet) },
		"liveScript": func() template.JS { return template.JS(liveScript) },
		"policy":     securityPolicy,
	}).Parse(pageHTML + writerHTML + holdingHTML))
})

// A page is what the templates are given.
type page struct {
	Report          *report.Report
	Live            bool
	Title, Subtitle string
	Verdict         status
	Figures         []figure
	// Findings are those of no topic.
	Findings list[finding]
	Topics   list[drawnSection]

	sections []*section
	past     timelines
}

type figure struct{ Label, Value string }

type drawnSection struct {
	Topic, Name string
	Status      status
	HTML        template.HTML
}

// newPage orders the topics of r, worst first as judge sees them.
func newPage(r *report.Report, judge func(*section) status) *page {
	all, general := sections(r)
	for _, s := range all {
		s.Status = judge(s)
	}
	slices.SortStableFunc(all, func(a, b *section) int {
		return cmp.Or(worseFirst(a.Status.Level, b.Status.Level), cmp.Compare(b.interest(), a.interest()), cmp.Compare(a.Name, b.Name))
	})
	return &page{Report: r, Findings: first(maxFindings, general), sections: all}
}

// interest is higher for a topic that has samples, and higher again if they
// have a reader. Most topics of a ROS 2 system have neither.
func (s *section) interest() (most int) {
	for _, w := range s.writers {
		if w.Last > 0 {
			most = max(most, 1+min(len(w.Readers), 1))
		}
	}
	return most
}

func (p *page) write(w io.Writer) error {
	room := maxSectionBytes
	for _, s := range p.sections[:min(len(p.sections), maxSections)] {
		s.fill(p.past)
		var html strings.Builder
		if err := templates().ExecuteTemplate(&html, "section", s); err != nil {
			return err
		}
		if room -= html.Len(); room < 0 {
			break
		}
		p.Topics.Items = append(p.Topics.Items, drawnSection{s.Topic, s.Name, s.Status, template.HTML(html.String())})
	}
	p.Topics.More = int64(len(p.sections) - len(p.Topics.Items))
	return templates().Execute(w, p)
}

// anchor is a topic's id in the page, which stays as topics change places.
func anchor(topic string) string {
	hash := fnv.New64a()
	hash.Write([]byte(topic))
	return fmt.Sprintf("topic-%x", hash.Sum64())
}

// securityPolicy lets nothing run or load but the page's own style and script,
// should a name from the network ever get past the escaping.
func securityPolicy() string {
	digest := func(asset string) string {
		sum := sha256.Sum256([]byte(asset))
		return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
	}
	return "default-src 'none'; img-src data:; connect-src 'self'; style-src " + digest(styleSheet) + "; script-src " + digest(liveScript)
}
