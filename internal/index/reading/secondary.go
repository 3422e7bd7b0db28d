package reading

import "github.com/triplemesh/triplemesh/internal/format/cue"

func (*readSession) HasIndex(cue.Kind) bool { return false }
