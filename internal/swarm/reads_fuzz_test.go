package swarm_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/triplemesh/triplemesh/internal/index/keyspace"
	"github.com/triplemesh/triplemesh/internal/index/reading"
	"github.com/triplemesh/triplemesh/internal/shard"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/storage/region"
	"github.com/triplemesh/triplemesh/internal/storage/store"
	"github.com/triplemesh/triplemesh/internal/subscribe/mailbox"
	"github.com/triplemesh/triplemesh/internal/swarm"
	"github.com/triplemesh/triplemesh/protocol"
)

// readAll runs a program on each of the holder's shards, from a key on.
func (s *scene) readAll(program, from []byte) (answers []*protocol.Answer) {
	req := &protocol.Request{Op: &protocol.Request_Read{Read: &protocol.Read{Program: program}}}
	for _, h := range s.holder.Member.Shards.Holdings() {
		spans := region.Of(h.Shard.Region).Spans
		if spans.Contains(from) {
			spans = spans.From(from)
		}
		req.Parts = append(req.Parts, &protocol.Part{Shard: h.Shard.Id, Spans: spans.Wire()})
	}
	return s.call(req).Answers
}

// FuzzProgram runs any program at a holder, as a reader may, after spoiling it unless the seed is 0.
func FuzzProgram(f *testing.F) {
	seen := map[string]bool{}
	for _, req := range overhear(f) {
		if program := req.GetRead().GetProgram(); !seen[string(program)] {
			seen[string(program)] = true
			f.Add(program, []byte(nil), uint64(0))
			f.Add(program, []byte("P\x80"), uint64(len(seen)))
		}
	}
	f.Add([]byte("\x00V"), []byte(nil), uint64(0))
	f.Add(append([]byte("\x00L"), bytes.Repeat([]byte{0xf0}, 17)...), []byte(nil), uint64(0))
	f.Add(encode(&protocol.Selection{Output: protocol.Selection_OUTPUT_ESTIMATE}), []byte("C\x00"), uint64(0))
	f.Add(encode(&protocol.Selection{Output: protocol.Selection_OUTPUT_STAR, Arms: [][]byte{nil, {0xff}}}), []byte("S"), uint64(0))
	st := newStage(f, math.MaxInt)
	f.Fuzz(func(t *testing.T, program, from []byte, seed uint64) {
		if selection := (&protocol.Selection{}); seed != 0 && proto.Unmarshal(program, selection) == nil {
			program = encode(spoiled(rand.New(rand.NewPCG(seed, 0)), selection))
		}
		frugally(t, len(program), func() {
			st.run(t, func(s *scene) {
				answers, held := s.readAll(program, from), s.holder.Member.Shards.Holdings()
				s.Expect(len(answers) == len(held), "%d answers came for %d shards", len(answers), len(held))
			})
		})
	})
}

func TestAMalformedKeyFailsTheReadsThatMeetIt(t *testing.T) {
	newStage(t, math.MaxInt).run(t, func(s *scene) {
		s.Must(s.store([]byte("Sabcd<x:s>"), nil))
		err := s.attempt(s.client, scan(reading.DHT, source.Request{Triples: all}))
		s.Expect(err != nil && strings.Contains(err.Error(), "a key that is not a quad's"), "the scan gave %v", err)
		s.Must(s.attempt(s.client, scan(reading.DHT, source.Request{Triples: ofP0})))
	})
}

func TestASelectionOfCountlessItemsIsRefused(t *testing.T) {
	emptyTriples := bytes.Repeat(encode(&protocol.Selection{Triples: []*protocol.TriplePattern{{}}}), 3<<20)
	newStage(t, math.MaxInt).run(t, func(s *scene) {
		before := allocated()
		answers := s.readAll(emptyTriples, nil)
		s.Expect(answers[0].Error != "" && allocated()-before < 16<<20, "it allocated %d MiB, and answered %v", (allocated()-before)>>20, answers[0])
	})
}

func pack(key string, value []byte) []byte {
	var packer store.Packer
	packer.Add(store.Entry{Key: []byte(key), Version: store.NewVersion(1, true), Value: value})
	return packer.Bytes
}

// FuzzAnswer puts any output in place of those that a holder sends, from one of them on, while a client is at work.
func FuzzAnswer(f *testing.F) {
	for i := range works {
		for _, output := range [][]byte{rowsOf(stored[:4]), {1, 0, 0, 2, '#', 0}, {0, 2, '"', 0, 2, '"', 2, '!'}, pack("", nil), pack("S", nil), {0xff}} {
			f.Add(uint8(i), uint8(0), output)
		}
	}
	st := newStage(f, 1000)
	f.Fuzz(func(t *testing.T, which, skipped uint8, output []byte) {
		frugally(t, len(output), func() {
			st.run(t, func(s *scene) {
				// A holder that never stops is left to the caller's deadline.
				left := int(skipped) + 8
				defer meddle(s.client, same, func(resp *protocol.Response) *protocol.Response {
					resp = proto.CloneOf(resp)
					for _, a := range resp.Answers {
						if len(a.Output) == 0 {
							continue
						}
						left--
						if left >= 0 && left < 8 {
							a.Output = output
						}
					}
					return resp
				})()
				_ = s.attempt(s.client, works[int(which)%len(works)]) // it may well fail
			})
		})
	})
}

func (s *scene) store(key, value []byte) error {
	return s.attempt(s.holder, func(ctx context.Context, m *swarm.Member) error {
		var e shard.Entries
		e.Add(key, value, true)
		if err := m.Shards.Set(ctx, &e, m.Shards.StampAbove(0)); err != nil {
			return err
		}
		return m.Shards.Advance(ctx)
	})
}

// FuzzEntry stores any entry, as a member may, and then has a client and the holder's own upkeep come across it.
func FuzzEntry(f *testing.F) {
	mailShard := func(name string, kind byte, rest string) []byte {
		return append([]byte{keyspace.Mail, byte(mailbox.FirstOfficeOf(name) << 5), kind}, rest...)
	}
	for _, key := range []string{"S", "Sabcd<x:s>", "Oabcd\x01\x00a\x00b\x00\x00", "Pabcd<x:p0>\x00N\x00<x:s>\x00\x00", "C", "C\x00<x:s1>\x00<x:p0>\x00", "Nr"} {
		f.Add([]byte(key), []byte(nil))
	}
	f.Add([]byte("Sabcd<x:s>\x00<x:p>\x00#\x00\x00"), []byte(`"a`))
	f.Add(mailShard("n0", 'x', "1"), []byte{1})
	f.Add(mailShard("n0", 'm', "n0"), encode(&protocol.Mailbox{Name: "n0", Id: 1, Dropped: 5, Last: math.MaxUint64}))
	f.Add(mailShard("n1", 's', "n1"), encode(&protocol.Subscription{Name: "n1", Anchors: [][]byte{nil}}))
	f.Add(mailShard("n0", 'r', "\x01"), encode(&protocol.OfficeRound{Entries: pack("M", nil)}))
	f.Add(mailShard("n0", 'r', "\x01"), encode(&protocol.OfficeRound{Entries: pack("Zzz", nil)}))
	f.Add([]byte("Nr\x01"), encode(&protocol.Run{State: protocol.Run_STATE_RUNNING, Phase: protocol.Run_PHASE_CLOSING, Rules: "rdfs", Routing: "dht"}))
	for _, record := range []*protocol.Commit{{Aborted: true, Logged: math.MaxUint32}, {Stamp: 1 << 51, Inline: [][]byte{[]byte("O12345678Z")}}} {
		f.Add([]byte("L12345678gone\x00\x01"), encode(record))
	}
	f.Fuzz(func(t *testing.T, key, value []byte) {
		newStage(t, math.MaxInt).run(t, func(s *scene) {
			if len(key) == 0 || !slices.Contains(s.holder.Member.Shards.Spaces(), key[0]) {
				return
			}
			s.Must(s.store(key, value))
			for _, work := range works {
				_ = s.attempt(s.client, work) // it may well fail
			}
			s.Script.Sleep(10 * time.Second)
		})
	})
}

// FuzzHint gossips any news to a node with a subscriber. Eight bytes of 0xee stand for the subscriber's feed.
func FuzzHint(f *testing.F) {
	const standIn = 0xeeeeeeeeeeeeeeee
	letters := []*protocol.Letter{{Quads: [][]byte{nil}}, {Bindings: [][]byte{{1}, {2}, {3}, {4}}}, {Missed: "cause"}}
	for _, first := range []uint64{0, 1, math.MaxUint64} {
		item := &protocol.MailNews_Item{Feed: standIn, Last: first, Bundle: encode(&protocol.Bundle{First: first, Letters: letters})}
		f.Add(encode(&protocol.MailNews{Items: []*protocol.MailNews_Item{item, {Feed: standIn, Bundle: []byte{0xff}}}}))
	}
	st := newStage(f, 1000)
	f.Fuzz(func(t *testing.T, news []byte) {
		frugally(t, len(news), func() {
			st.run(t, func(s *scene) {
				var token uint64
				defer meddle(s.client, func(req *protocol.Request) *protocol.Request {
					token = max(token, req.GetMail().GetOpen().GetFeed())
					return req
				}, same)()
				var feed source.Feed
				s.Must(s.attempt(s.client, func(ctx context.Context, m *swarm.Member) (err error) {
					feed, err = m.Notifier().Subscribe(ctx, "", source.Interest{Query: `SELECT * { ?s <x:none> ?o }`})
					return err
				}))
				ended := false
				s.client.Process.Go(func() {
					for batch, err := feed.Next(t.Context()); len(batch) > 0 && err == nil; batch, err = feed.Next(t.Context()) {
					}
					ended = true
				})
				addressed := bytes.ReplaceAll(news, binary.LittleEndian.AppendUint64(nil, standIn), binary.LittleEndian.AppendUint64(nil, token))
				s.Must(s.holder.Publish("mail/"+s.client.Name, addressed))
				s.Script.Sleep(10 * time.Millisecond)
				s.Must(s.attempt(s.client, func(ctx context.Context, _ *swarm.Member) error { return feed.Close(ctx) }))
				s.Script.Sleep(10 * time.Millisecond)
				s.Expect(ended, "the subscriber is stuck")
			})
		})
	})
}
