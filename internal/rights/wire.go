package rights

import (
	"github.com/triplemesh/triplemesh/protocol"
	"github.com/triplemesh/triplemesh/rdf"
)

// Message returns what GraphsOf takes. It must not be changed.
func (g Graphs) Message() *protocol.GraphSet { return g.spellings().message }

func (g Graphs) newMessage() *protocol.GraphSet {
	m := &protocol.GraphSet{}
	for _, name := range g.names {
		m.Names = append(m.Names, []byte(name))
	}
	for _, prefix := range g.prefixes {
		m.Prefixes = append(m.Prefixes, []byte(prefix))
	}
	return m
}

// GraphsOf decodes a set. That of nil is empty.
func GraphsOf(m *protocol.GraphSet) Graphs {
	g := Graphs{names: make([]rdf.Term, 0, len(m.GetNames())), prefixes: make([]string, 0, len(m.GetPrefixes()))}
	for _, name := range m.GetNames() {
		g.names = append(g.names, rdf.Term(name))
	}
	for _, prefix := range m.GetPrefixes() {
		g.prefixes = append(g.prefixes, string(prefix))
	}
	return g.tidied()
}

// Message returns what Of takes.
func (r Rights) Message() *protocol.Rights {
	return &protocol.Rights{Read: r.Read.Message(), Write: r.Write.Message()}
}

// Of decodes rights. Those of nil allow nothing.
func Of(m *protocol.Rights) Rights {
	write := GraphsOf(m.GetWrite())
	return Rights{Read: GraphsOf(m.GetRead()).Union(write), Write: write}
}
