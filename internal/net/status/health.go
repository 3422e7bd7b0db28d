package status

// Health says in one word how a swarm's data stands.
type Health string

const (
	// OK means that all data has as many copies as are wanted.
	OK Health = "ok"
	// Degraded means that all data can be reached, but that some has fewer copies than are wanted.
	Degraded Health = "degraded"
	// Unavailable means that some data can be neither read nor written.
	Unavailable Health = "unavailable"
)

// Copies compares the copies that data should have with those that it has.
type Copies struct {
	// Wanted is the setting replicas.
	Wanted int `json:"wanted"`
	// Least is the fewest that any shard has within reach.
	Least int `json:"least"`
}
