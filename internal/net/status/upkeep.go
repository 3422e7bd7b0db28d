package status

// Check is what `check` found.
type Check struct {
	// Agree means that every copy was read, and that they and the orderings agree, after mending if that was asked for.
	Agree  bool   `json:"agree"`
	Shards int    `json:"shards"`
	Copies int    `json:"copies"`
	Quads  uint64 `json:"quads"`
	// Unread names each holder of which some copy could not be read, and why.
	Unread []string `json:"unread"`
	// Damaged counts the quads, and the swarm's own records, on which copies or orderings disagree.
	Damaged int `json:"damaged"`
	// Examples describes the first of them.
	Examples []string `json:"examples"`
	// Mending is nil unless it was asked for.
	Mending *Mending `json:"mending,omitempty"`
}

// Mending counts what became of the damaged quads and records.
type Mending struct {
	// Restored were given to every copy that lacked them.
	Restored int `json:"restored"`
	// Removed had been deleted, and lingered in some copy.
	Removed int `json:"removed"`
	// Lost had a long object whose text no copy has any more. Their remains were removed.
	Lost int `json:"lost"`
	// Left are those that a second check still found damaged.
	Left int `json:"left"`
}

// Recovery is what `recover` did.
type Recovery struct {
	// Lost are the peers whose stores were declared lost.
	Lost   []string `json:"lost"`
	Forced []Forced `json:"forced"`
	// SetAside are the stores that members had set aside, and from which the forced shards were filled too.
	SetAside []SetAside `json:"set_aside"`
	// Risks says what may be lost. It is empty if nothing acknowledged is.
	Risks []string `json:"risks"`
	// Check tells how the forced shards were refilled from the other orderings.
	Check Check `json:"check"`
}

// SetAside is a store that a member has set aside as rolled back or damaged.
type SetAside struct {
	Peer string `json:"peer"`
	// Folder is within the member's data folder.
	Folder string `json:"folder"`
	// Unreadable names the files of which some part is lost.
	Unreadable []string `json:"unreadable"`
}

// Forced is a shard that was made without a vote.
type Forced struct {
	Ordering string `json:"ordering"`
	Label    string `json:"label"`
	// Survived is false if no copy was left of some of its keys.
	Survived bool   `json:"survived"`
	Holder   string `json:"holder"`
}
