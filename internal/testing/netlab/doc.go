// Package netlab tests real node processes behind NATs, on a small internet made
// of network namespaces that has no uplink. It needs Linux, root, iproute2 and
// nftables. Run it with make test-net, and its runs of many minutes with make test-net-large.
package netlab
