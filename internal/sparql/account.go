package sparql

import (
	"context"

	"github.com/triplemesh/triplemesh/internal/base/memory"
)

// treeBytes is about what a request's syntax tree and plan take for each byte of its text.
const treeBytes = 16

// openAccount makes sure that the options have an account, and charges it for parsing a text.
// done ends the request's use of it. It may be called again.
func (e *Engine) openAccount(ctx context.Context, text string, options *Options) (done func(), err error) {
	var own *memory.Account
	if options.Account == nil {
		own, err = e.Memory.Open(ctx)
		options.Account = own
	}
	tree := memory.Holding{Account: options.Account, Buffer: true}
	if err == nil {
		err = tree.Resize(ctx, treeBytes*int64(len(text)))
	}
	if err != nil {
		own.Close()
		return nil, err
	}
	return func() {
		tree.Release()
		own.Close()
	}, nil
}
