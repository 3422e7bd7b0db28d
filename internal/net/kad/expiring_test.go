package kad

import (
	"testing"
	"time"

	"github.com/ipfs/go-datastore/query"
	"github.com/libp2p/go-libp2p-kad-dht/records"
	record "github.com/libp2p/go-libp2p-record"
	recordpb "github.com/libp2p/go-libp2p-record/pb"
	"google.golang.org/protobuf/proto"
)

type anyRecord struct{}

func (anyRecord) Validate(string, []byte) error        { return nil }
func (anyRecord) Select(string, [][]byte) (int, error) { return 0, nil }

func TestRecordsLastForTheirLifeWhateverTheWallClockSaid(t *testing.T) {
	const key = keyPrefix + "k"
	for _, years := range []int{-5, 0, 5} {
		ctx, now := t.Context(), time.Unix(0, 0)
		values := newExpiring(func() time.Time { return now })
		local := records.NewValueStore(values, anyRecord{}, forever)
		must := func(err error) {
			t.Helper()
			if err != nil {
				t.Fatal(err)
			}
		}
		must(local.Put(ctx, key, record.MakePutRecord(key, []byte("v"))))
		// The DHT writes the wall clock's time into each record that it stores.
		for at := range values.values {
			stored, err := proto.Marshal(&recordpb.Record{
				Key: []byte(key), Value: []byte("v"), TimeReceived: time.Now().AddDate(years, 0, 0).Format(time.RFC3339Nano),
			})
			must(err)
			must(values.Put(ctx, at, stored))
		}

		now = now.Add(RecordLife)
		if held, err := local.Get(ctx, key); held == nil {
			t.Errorf("%d years off: the record went early: %v", years, err)
		}
		now = now.Add(time.Second)
		if held, err := local.Get(ctx, key); held != nil || err != nil {
			t.Errorf("%d years off: past its life, got %v and %v", years, held, err)
		}
		must(local.Put(ctx, key+"2", record.MakePutRecord(key+"2", []byte("v"))))
		results, err := values.Query(ctx, query.Query{})
		must(err)
		if listed, _ := results.Rest(); len(listed) != 1 || len(values.values) != 1 {
			t.Errorf("%d years off: %d records are listed and %d kept, want only the new one", years, len(listed), len(values.values))
		}
	}
}
