package config

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"ackd/required"
	"ackd/rtps"
)

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

// fold makes keep-last, KEEP_LAST and keepLast one word.
func fold(word string) string { return separators.Replace(strings.ToLower(word)) }

// constant folds a word, and drops the prefix that it has in C.
func constant(word string) string { return strings.TrimPrefix(fold(word), "dds") }

// enum returns a parser that gives a name's index. In DDS the names end in suffix.
func enum[T ~uint8](suffix string, names ...string) func(string) (T, error) {
	return func(text string) (T, error) {
		word := strings.TrimSuffix(strings.TrimSuffix(constant(text), "qos"), suffix)
		i := slices.IndexFunc(names, func(name string) bool { return fold(name) == word })
		if i < 0 {
			return 0, errors.New(advice(word, names))
		}
		return T(i), nil
	}
}

var (
	parseDurability  = enum[rtps.DurabilityKind]("durability", "volatile", "transient_local", "transient", "persistent")
	parseHistory     = enum[rtps.HistoryKind]("history", "keep_last", "keep_all")
	parseReliability = enum[rtps.ReliabilityKind]("reliability", "best_effort", "reliable")
	parseOrder       = enum[rtps.DestinationOrderKind]("destinationorder", "by_reception_timestamp", "by_source_timestamp")
)

func parseBySource(text string) (bool, error) {
	kind, err := parseOrder(text)
	return kind == rtps.BySourceTimestamp, err
}

func parseWhenFull(text string) (required.WhenFull, error) {
	i, err := enum[uint8]("", string(required.Block), string(required.DropOldest))(text)
	return []required.WhenFull{required.Block, required.DropOldest}[i], err
}

func parseLatch(text string) (required.Latch, error) {
	i, err := enum[uint8]("", string(required.PerPublisher), string(required.LastOfAll))(text)
	return []required.Latch{required.PerPublisher, required.LastOfAll}[i], err
}

func parseRewind(text string) (time.Duration, error) {
	d, err := parseDuration(text)
	if err == nil && d > maxRewind {
		err = errors.New("give a time of up to 10m, such as 2s")
	}
	return d, err
}

// maxRewind is well within the time for which samples are kept by default.
const maxRewind = 10 * time.Minute

func parseReplacement(text string) (bool, error) {
	i, err := enum[uint8]("instancereplacement", "none", "replace_oldest")(text)
	return i == 1, err
}

func parseBool(text string) (bool, error) {
	switch strings.TrimPrefix(constant(text), "boolean") {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, errors.New("use true or false")
}

func isUnlimited(text string) bool {
	return text == "-1" ||
		slices.Contains([]string{"unlimited", "lengthunlimited", "infinite", "infinity", "inf", ".inf"}, constant(text))
}

// between returns a parser of whole numbers. A leading zero does not mean octal.
func between[T int | int64](low, high T) func(string) (T, error) {
	return func(text string) (T, error) {
		digits, base := strings.TrimSuffix(strings.ReplaceAll(strings.ToLower(text), "_", ""), ".0"), 10
		if hex, ok := strings.CutPrefix(digits, "0x"); ok {
			digits, base = hex, 16
		}
		n, err := strconv.ParseInt(digits, base, 64)
		if err != nil || n < int64(low) || n > int64(high) {
			return 0, fmt.Errorf("give a whole number from %d to %d", low, high)
		}
		return T(n), nil
	}
}

var (
	parseDepth  = between(1, rtps.MaxSampleLimit)
	parseQuorum = between(1, required.MaxQuorum)
)

// limit returns a parser of resource limits.
func limit(highest int) func(string) (int, error) {
	return func(text string) (int, error) {
		if isUnlimited(text) {
			return rtps.Unlimited, nil
		}
		n, err := between(1, highest)(text)
		if err != nil {
			return 0, fmt.Errorf("%w, or unlimited (rule R1)", err)
		}
		return n, nil
	}
}

func parseWriterDepth(text string) (int, error) {
	if word := constant(text); word == "auto" || word == "autowriterdepth" || isUnlimited(text) {
		return 0, nil
	}
	n, err := parseDepth(text)
	if err != nil {
		return 0, fmt.Errorf("%w, or auto (rule U5)", err)
	}
	return n, nil
}

func parseRate(text string) (float64, error) {
	if isUnlimited(text) {
		return required.Unpaced, nil
	}
	rate, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(strings.TrimSuffix(fold(text), "/s"), "hz")), 64)
	if err != nil || strings.Contains(text, "-") || !(rate >= 0.001 && rate <= 1e9) {
		return 0, errors.New("give samples a second, such as 500, or unlimited")
	}
	return rate, nil
}

var (
	sizeForm  = regexp.MustCompile(`^(\d+(?:\.\d+)?) *(?:([kmgt])(i?)b?|b|bytes)?$`)
	timeUnits = strings.NewReplacer(" ", "",
		"nanoseconds", "ns", "microseconds", "us", "milliseconds", "ms", "seconds", "s", "second", "s", "secs", "s", "sec", "s",
		"minutes", "m", "minute", "m", "mins", "m", "min", "m", "hours", "h", "hour", "h", "days", "d", "day", "d")
)

func parseSize(text string) (int64, error) {
	match := sizeForm.FindStringSubmatch(strings.ReplaceAll(strings.ToLower(text), "_", ""))
	if match != nil {
		size, _ := strconv.ParseFloat(match[1], 64) // one too large is infinite
		if match[2] != "" {
			base := 1000.0
			if match[3] != "" {
				base = 1024
			}
			size *= math.Pow(base, float64(strings.Index("kmgt", match[2])+1))
		}
		if size >= 1 && size <= 1<<60 && (match[2] != "" || !strings.Contains(text, ".")) {
			return int64(math.Round(size)), nil
		}
	}
	return 0, errors.New("give a size such as 500MB or 1.5GiB")
}

func parseDuration(text string) (time.Duration, error) {
	if isUnlimited(text) || constant(text) == "durationinfinite" {
		return rtps.Infinite, nil
	}
	short, scale := timeUnits.Replace(strings.ToLower(text)), 1
	if days, ok := strings.CutSuffix(short, "d"); ok && strings.Trim(days, "0123456789.") == "" {
		short, scale = days+"h", 24
	}
	d, err := time.ParseDuration(short)
	if err != nil || d < 0 || d > longestDuration/time.Duration(scale) {
		return 0, errors.New("give a time with its unit, such as 500ms, 0.5s or 1m, or infinite")
	}
	return d * time.Duration(scale), nil
}

// longestDuration is the most that RTPS can carry.
const longestDuration = (math.MaxInt32 - 1) * time.Second

// explicitZero stands for a zero that was written, where zero selects a default.
const explicitZero = time.Nanosecond

func parseDelay(text string) (time.Duration, error) {
	d, err := parseDuration(text)
	return max(d, explicitZero), err
}

// parsePeriod reads a time that cannot be zero.
func parsePeriod(text string) (time.Duration, error) {
	d, err := parseDuration(text)
	if err == nil && d == 0 {
		err = errors.New("give a time above zero, or infinite")
	}
	return d, err
}

func parseDeadline(text string) (time.Duration, error) {
	d, err := parsePeriod(text)
	if err != nil {
		err = fmt.Errorf("%w (rule D1)", err)
	}
	return d, err
}

// parseWait gives nil for automatic.
func parseWait(text string) (*time.Duration, error) {
	if constant(text) == "auto" {
		return nil, nil
	}
	d, err := parseDuration(text)
	return &d, err
}

func parseName(text string) (string, error) {
	switch {
	case text == "":
		return "", errors.New("give a name")
	case len(text) > rtps.MaxNameLength:
		return "", fmt.Errorf("give at most %d bytes", rtps.MaxNameLength)
	case strings.ContainsRune(text, unicode.ReplacementChar):
		return "", errors.New("it is not UTF-8: save the file as UTF-8")
	case strings.ContainsAny(text, "“”„‘’"):
		return "", errors.New("use plain quotes, not typographic ones")
	case printable(text) != text:
		return "", errors.New("remove the invisible characters")
	}
	return text, nil
}

func parseRole(text string) (string, error) {
	switch {
	case len(text) > required.MaxRoleLength:
		return "", fmt.Errorf("give at most %d bytes (rule A1)", required.MaxRoleLength)
	case strings.ContainsAny(text, ":@;"):
		return "", errors.New("a role's name cannot contain ':', '@' or ';'")
	}
	return parseName(text)
}

func parseTopic(text string) (string, error) {
	if strings.ContainsAny(text, "[],") {
		return "", errors.New("give one name or glob, in which only * and ? are special")
	}
	return parseName(text)
}

func parseNetwork(text string) (netip.Prefix, error) {
	network, err := netip.ParsePrefix(text)
	if address, notAddress := netip.ParseAddr(text); notAddress == nil {
		network, err = address.Prefix(address.BitLen())
	}
	if err != nil || network.Addr().Is4In6() {
		return netip.Prefix{}, errors.New("give an address or a network, such as 10.0.0.7, 10.0.0.0/24 or fd00::/8")
	}
	return network.Masked(), nil
}
