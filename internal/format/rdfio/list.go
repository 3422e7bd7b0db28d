package rdfio

// list writes an RDF collection one member at a time.
type list struct {
	out        *sink
	graph      node
	head, last node
}

func (s *sink) newList(graph node) list {
	return list{out: s, graph: graph, head: node{term: rdfNil}}
}

func (l *list) append(member node) error {
	cell := l.out.fresh()
	if l.last.term == "" {
		l.head = cell
	} else if err := l.out.add(l.last, node{term: rdfRest}, cell, l.graph); err != nil {
		return err
	}
	l.last = cell
	return l.out.add(cell, node{term: rdfFirst}, member, l.graph)
}

// close ends the list and returns the node that stands for it.
func (l *list) close() (node, error) {
	if l.last.term == "" {
		return l.head, nil
	}
	return l.head, l.out.add(l.last, node{term: rdfRest}, node{term: rdfNil}, l.graph)
}
