package web

import (
	"context"
	"encoding/json"
	"errors"
	"html"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"ackd/cmd/ackd/internal/report"
)

// A sight is what testdata/harness.html saw of one page.
type sight struct {
	Title, Text                       string
	Styled                            bool
	Overflow, Injected, LabelsOutside int
	Loaded                            []string
	Frame, Held, Findings             struct{ Left, Right, Top, Bottom, Width, Height float64 }
}

func TestPagesInChromium(t *testing.T) {
	seen := browse(t)
	for _, page := range []string{"replay", "replay-hostile", "live/", "live-hostile/"} {
		wide, narrow := seen[page+" wide"], seen[page+" narrow"]
		for _, s := range []sight{wide, narrow} {
			if !s.Styled || s.Overflow > 0 || s.Injected+s.LabelsOutside+len(s.Loaded) > 0 || !strings.HasSuffix(s.Title, "ackd") || s.Frame.Width < 200 {
				t.Errorf("%s: %+v", page, s)
			}
			if strings.Contains(page, "hostile") {
				wantText(t, s.Text, `<script>document.title="taken"</script><img src=x>\x1b\u202e\xff`)
			}
		}
		if wide.Findings.Left < wide.Frame.Right || narrow.Findings.Top < narrow.Frame.Bottom {
			t.Errorf("%s: the findings must be beside the chart, or on a narrow screen below it", page)
		}
	}

	for _, s := range []sight{seen["replay wide"], seen["replay narrow"]} {
		wantText(t, s.Text, "readings lacks 60 samples of readings", "60 held: 41-100", "40 received", "frame 77", "Capture cut")
		// Samples 41 to 100 of 100, written from 4.1 s of 10 on.
		if width, height := s.Held.Width/s.Frame.Width, s.Held.Height/s.Frame.Height; math.Abs(width-0.59)+math.Abs(height-0.6) > 0.01 {
			t.Errorf("the held band takes %.2f by %.2f of the plot", width, height)
		}
	}
	wantText(t, seen["live/ narrow"].Text, "quorum not met", "1 present, quorum 2", "Held 1,234 3 MiB", "Oldest 2.5 min", "Full in 7.5 min",
		"brokered path", "600 samples behind, by 60 s", "catching up: 400 of 1,000", "7 never seen", "Reader left")
	wantText(t, seen["updated"].Text, "Every required role is present and up to date")
	wantText(t, seen["stopped"].Text, "The daemon does not answer")
}

// site serves the harness and the pages that it opens. Each request for /next
// moves the live page's daemon on: first its role catches up, and then it stops.
func site(t *testing.T) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", http.FileServer(http.Dir("testdata")))
	var stage atomic.Int32
	mux.HandleFunc("/next", func(http.ResponseWriter, *http.Request) { stage.Add(1) })
	for suffix, label := range map[string]string{"": "readings", "-hostile": hostile} {
		page := draw(t, replayed(label))
		mux.HandleFunc("/replay"+suffix, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, page) })

		reports := newReports(func(context.Context) (report.Report, error) {
			r := running(label)
			switch stage.Load() {
			case 1:
				r.Topics[0].Roles[0], r.Findings = report.Role{Quorum: 2, Present: 2}, nil
			case 2:
				return *r, errors.New("stopped")
			}
			return *r, nil
		})
		earlier := running(label)
		earlier.Writers[0].Last = 50
		reports.history.record(earlier, time.Now().Add(-time.Minute))
		live := http.StripPrefix("/live"+suffix, newHandler(reports, newHostNames()))
		mux.HandleFunc("/live"+suffix+"/", func(w http.ResponseWriter, req *http.Request) { live.ServeHTTP(frameable{w}, req) })
	}
	return mux
}

// frameable drops the header that keeps the live page out of frames.
type frameable struct{ http.ResponseWriter }

func (w frameable) Write(p []byte) (int, error) {
	w.Header().Del("Content-Security-Policy")
	return w.ResponseWriter.Write(p)
}

func browse(t *testing.T) (seen map[string]sight) {
	if _, err := exec.LookPath("chromium"); err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatal(err)
		}
		t.Skip("needs chromium; test/run installs it")
	}
	server := httptest.NewServer(site(t))
	defer server.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	chromium := exec.CommandContext(ctx, "chromium", "--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage",
		"--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-background-networking",
		"--disable-features=MediaRouter", "--user-data-dir="+t.TempDir(), "--virtual-time-budget=120000", "--dump-dom", server.URL+"/harness.html")
	var log strings.Builder
	chromium.Stderr, chromium.WaitDelay = &log, 5*time.Second
	dom, err := chromium.Output()
	match := regexp.MustCompile(`<pre id="seen">(.+)</pre>`).FindSubmatch(dom)
	if err != nil || match == nil {
		t.Fatalf("chromium: %v\n%s\n%s", err, &log, dom)
	}
	if err := json.Unmarshal([]byte(html.UnescapeString(string(match[1]))), &seen); err != nil {
		t.Fatal(err)
	}
	return seen
}
