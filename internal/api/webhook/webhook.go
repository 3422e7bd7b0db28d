// Package webhook posts notifications to a URL as JSON, with the headers and the signature of Standard Webhooks.
package webhook

import (
	"bytes"
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/fetch"
	"github.com/triplemesh/triplemesh/internal/sparql/source"
	"github.com/triplemesh/triplemesh/internal/subscribe"
)

const (
	defaultPatience = 15 * time.Second
	maxURLBytes     = 4 << 10
	// A key has so many bytes. That of a secret which is made up has madeUpKeyBytes.
	minKeyBytes, maxKeyBytes, madeUpKeyBytes = 8, 256, 32
	// encodedMark starts a secret whose key follows in Base64. Any other is its own key.
	encodedMark = "whsec_"
)

// HeaderSubscription has the subscription's name, escaped as in a path.
const HeaderSubscription = "Triplemesh-Subscription"

// Poster implements subscribe.Poster.
type Poster struct {
	Fetcher *fetch.Client
	// Patience is how long a webhook has to answer; 15 s if zero.
	Patience time.Duration
}

// Check implements subscribe.Poster.
func (p Poster) Check(hook source.Webhook) error {
	u, err := url.Parse(hook.URL)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || len(hook.URL) > maxURLBytes || !utf8.ValidString(hook.URL) {
		return fmt.Errorf("%w: a webhook is a URL of at most %d bytes that starts with http:// or https:// and a host", source.ErrInterest, maxURLBytes)
	}
	if key, err := keyOf(hook.Secret); err != nil || hook.Secret != "" && (len(key) < minKeyBytes || len(key) > maxKeyBytes || !utf8.ValidString(hook.Secret)) {
		return fmt.Errorf("%w: a webhook's secret is %d to %d bytes of text, or %s and as many in Base64", source.ErrInterest, minKeyBytes, maxKeyBytes, encodedMark)
	}
	if err := p.Fetcher.Check(hook.URL); err != nil {
		return fmt.Errorf("%w; start the node with --allow-url for it", err)
	}
	return nil
}

func keyOf(secret string) ([]byte, error) {
	if encoded, isEncoded := strings.CutPrefix(secret, encodedMark); isEncoded {
		return base64.StdEncoding.DecodeString(encoded)
	}
	return []byte(secret), nil
}

// NewSecret implements subscribe.Poster.
func (Poster) NewSecret() string {
	key := make([]byte, madeUpKeyBytes)
	_, _ = rand.Read(key) // it never fails
	return encodedMark + base64.StdEncoding.EncodeToString(key)
}

// Post implements subscribe.Poster.
func (p Poster) Post(ctx context.Context, hook source.Webhook, parcel subscribe.Parcel) error {
	body, err := bodyOf(parcel)
	if err != nil {
		return err
	}
	timestamp := strconv.FormatInt(time.Now().Unix(), 10)
	signature, err := sign(hook.Secret, parcel.ID, timestamp, body)
	if err != nil {
		return err
	}
	patience := cmp.Or(p.Patience, defaultPatience)
	limited, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err = p.Fetcher.Deliver(limited, hook.URL, http.Header{
		"Content-Type": {api.TypeJSON}, HeaderSubscription: {url.PathEscape(parcel.Subscription)},
		"Webhook-Id": {parcel.ID}, "Webhook-Timestamp": {timestamp}, "Webhook-Signature": {signature},
	}, body)
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%s has not answered within %v", fetch.Redacted(hook.URL), patience)
	}
	return err
}

func sign(secret, id, timestamp string, body []byte) (string, error) {
	key, err := keyOf(secret)
	mac := hmac.New(sha256.New, key)
	fmt.Fprintf(mac, "%s.%s.%s", id, timestamp, body)
	return "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil)), err
}

// loss stands in an array for notifications that were lost to a limit.
type loss struct {
	api.Missed
	Op string `json:"op"`
}

func bodyOf(parcel subscribe.Parcel) ([]byte, error) {
	var items []any
	if missed := parcel.Missed; missed != nil {
		items = append(items, loss{api.Missed{Seq: missed.Seq, Message: missed.Error()}, api.EventMissed})
	}
	for _, n := range parcel.Notifications {
		items = append(items, api.NewNotification(n))
	}
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(items)
	return body.Bytes(), err
}
