package main

import (
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/daemon"
)

// serverFlags name the Discovery Servers.
type serverFlags []string

func (f *serverFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringSliceVar((*[]string)(f), "discovery-server", nil,
		"a Fast DDS Discovery Server at `HOST[:PORT]`; may repeat (default $ROS_DISCOVERY_SERVER)")
}

// load fails for a bad flag. The variable is set for other programs too, so what is
// wrong in it stops nothing, and is returned to be reported.
func (f serverFlags) load() (servers []daemon.Peer, bad []error, err error) {
	texts := []string(f)
	if len(f) == 0 {
		texts = strings.Fields(strings.ReplaceAll(os.Getenv("ROS_DISCOVERY_SERVER"), ";", " "))
	}
	for _, text := range texts {
		switch server, err := daemon.ParseServer(text); {
		case err == nil:
			servers = append(servers, server)
		case len(f) > 0:
			return nil, nil, err
		default:
			bad = append(bad, err)
		}
	}
	return servers, bad, nil
}

// leaseWithServer is above the default lease of Fast DDS 2.9, 20 s. When a robot is cut
// off from its server, the server then gives up on the robot's publishers first.
// Otherwise it would tell them to drop ackd as soon as it could reach them again. See
// TestRobotCutOffFromItsDiscoveryServerLosesNothing.
const leaseWithServer = 30 * time.Second
