package captures

import (
	"slices"
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

func TestARoleDoesNotLackWhatItsContentFilterExcludes(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	stop := robot.Capture("eth0")
	writer, reader := robot.Publisher(lab.FastDDS, "--even", "--heartbeat", "100"), desk.Subscriber(lab.FastDDS, "--even", "--user-data", "role=logger")
	writer.Meet(reader)
	writer.Write(21)
	even := slices.DeleteFunc(lab.Span(1, 21), func(n int) bool { return n%2 != 0 })
	reader.AwaitSamples(even)
	writer.Flush()
	file := stop()
	if got := replay(t, file, "--require", "logger", "--strict"); got.Status != 0 || !strings.HasPrefix(got.Stdout, "SATISFIED") {
		t.Errorf("replay gives %v", got)
	}
	if r := reportOf(t, file, "--require", "logger"); !slices.Equal(r.Writer(writer.GUID()).Reader(reader.GUID()).Received, even) || kinds(r) != "" {
		t.Errorf("the report is %+v", r)
	}
}
