// Package lab runs ackd and real DDS applications on a private network, for
// tests that judge ackd from outside. All but its Need functions are for Linux
// only.
//
//	l := lab.New(t)
//	robot, desk := l.Host("robot"), l.Host("desk")
//	ackd := robot.Daemon("--require", "logger@readings")
//	writer := robot.Publisher(lab.Cyclone, "--history", "10")
//	writer.AwaitAckd()
//	writer.Write(20)
//	ackd.AwaitHeld("readings", 20)
//	reader := desk.Subscriber(lab.FastDDS, "--user-data", "role=logger")
//	reader.AwaitSamples(lab.Span(1, 20))
//
// A host is a set of network, mount and UTS namespaces. They have no names that
// could collide or be left behind: a process holds them, and like every process
// of a lab it dies with the test, however that ends.
//
// Methods fail the test instead of returning errors, so call them from the
// test's goroutine. A failed test prints the end of each process's output.
//
// Two environment variables help with debugging. ACKD_BINARY names a binary to
// test in place of the checkout's. ACKD_LAB_KEEP names a folder in which to leave
// the whole output of each process and a capture of each host.
package lab
