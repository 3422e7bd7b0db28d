package api

// The routes of upkeep. The last two are administration.
const (
	PathCheck   = "/api/v1/check"
	PathRepair  = "/api/v1/repair"
	PathRecover = "/api/v1/recover"
)

// HeaderStale says how a stale answer falls short. It is a trailer if the answer is long.
const HeaderStale = "Triplemesh-Stale"

// The values of a put's ack parameter.
const (
	AckQuorum = "quorum"
	AckLocal  = "local"
)
