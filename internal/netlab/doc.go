// Package netlab tests real node processes behind NATs, on a small internet made
// of network namespaces that has no uplink. It needs Linux, root, iproute2 and
// nftables. With TRIPLEMESH_LONG_TESTS=1 it also makes the runs that take minutes.
package netlab
