//go:build linux

package lab

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
)

// Vendor is a DDS implementation in one version, and names its peer.
type Vendor string

// The vendors for which there is a peer: those of Debian 12, and those of Debian 13.
const (
	Cyclone     Vendor = "cyclone" // 0.10.2
	FastDDS     Vendor = "fastdds" // 2.9
	Cyclone0105 Vendor = "cyclone0105"
	FastDDS3    Vendor = "fastdds3"
)

// Type is a data type that a peer can have in place of the usual one. Its IDL is in test/peers/types.
type Type string

// The types.
const (
	Plain     Type = "plain"     // appendable
	Grown     Type = "grown"     // Plain with one more member
	Wide      Type = "wide"      // a key of uint32 and uint64
	Long      Type = "long"      // a key of uint32 and string
	Renamed   Type = "renamed"   // the usual members, as demo::Measure
	Bounded   Type = "bounded"   // unkeyed, with a text of at most 200
	OtherType Type = "othertype" // the usual name, with one more member
)

// With is the vendor's peer with another type. FastDDS has only the usual one.
// Each is built when first used, which for FastDDS3 takes some seconds: call
// PeerBinary before anything that is timed.
func (v Vendor) With(t Type) Vendor { return v + "-" + Vendor(t) }

// Family is Cyclone or FastDDS, whatever the version and the type.
func (v Vendor) Family() Vendor {
	if strings.HasPrefix(string(v), string(Cyclone)) {
		return Cyclone
	}
	return FastDDS
}

// current reports whether the peer is built in the Debian 13 tree.
func (v Vendor) current() bool {
	return strings.HasPrefix(string(v), string(Cyclone0105)) || strings.HasPrefix(string(v), string(FastDDS3))
}

// PeerBinary returns the path of a vendor's test peer.
func PeerBinary(tb T, vendor Vendor) string {
	tb.Helper()
	if vendor.current() {
		needDebian13(tb)
	} else {
		NeedTools(tb, "idlc", "cc", "c++")
		if _, err := os.Stat("/usr/include/fastdds"); err != nil {
			Unavailable(tb, "needs the Fast DDS headers; test/run installs them")
		}
	}
	return builtPeer(tb, string(vendor))
}

// DiscoveryServer returns the path of the fast-discovery-server of FastDDS or FastDDS3.
func DiscoveryServer(tb T, vendor Vendor) string {
	tb.Helper()
	if vendor.current() {
		needDebian13(tb)
		return builtPeer(tb, "server3")
	}
	NeedTools(tb, "fast-discovery-server")
	return "fast-discovery-server"
}

var findDebian13 = sync.OnceValue(func() error { return runBuild("test/peers/debian13.sh", "path") })

func needDebian13(tb T) {
	tb.Helper()
	NeedRoot(tb)
	if findDebian13() != nil {
		Unavailable(tb, "needs Debian 13's DDS packages; test/run peers installs them")
	}
}

// peerBuilds has a function for each name, which builds it once.
var (
	peerBuilds   = make(map[string]func() (string, error))
	peerBuildsMu sync.Mutex
)

func builtPeer(tb T, name string) string {
	tb.Helper()
	peerBuildsMu.Lock()
	if peerBuilds[name] == nil {
		peerBuilds[name] = sync.OnceValues(func() (string, error) { return buildPeer(name) })
	}
	build := peerBuilds[name]
	peerBuildsMu.Unlock()
	path, err := build()
	if err != nil {
		tb.Fatalf("%v", err)
	}
	return path
}

// buildPeer leaves the caching to the script. The folder only has links into its cache.
func buildPeer(name string) (string, error) {
	if err := noteSources(); err != nil {
		return "", err
	}
	dir, err := inCache(fmt.Sprintf("links-%.6x/%s", sha256.Sum256([]byte(Root())), name), func(dir string) error {
		return runBuild("test/peers/build.sh", dir, name)
	})
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(filepath.Join(dir, "peer-"+name))
}
