package kad

import (
	"context"
	"errors"
	"testing"

	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	record "github.com/libp2p/go-libp2p-record"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"
)

// alwaysFinds answers every request with a record.
type alwaysFinds struct{}

func (alwaysFinds) Exchange(_ context.Context, _ peer.ID, _, response proto.Message) error {
	proto.Merge(response, &pb.Message{Record: record.MakePutRecord("k", []byte("v"))})
	return nil
}

func TestAReadersAnswerIsNotTaken(t *testing.T) {
	s := sender{alwaysFinds{}, func(id peer.ID) bool { return id == "member" }}
	if answer, err := s.SendRequest(t.Context(), "member", &pb.Message{}); answer.GetRecord() == nil {
		t.Errorf("a member's answer gave %v", err)
	}
	if answer, err := s.SendRequest(t.Context(), "reader", &pb.Message{}); answer != nil || !errors.Is(err, errReader) {
		t.Errorf("a reader's answer gave %v and %v", answer, err)
	}
}
