package source

import "context"

type ownerKey struct{}

// OnlyOf keeps a Notifier's Acknowledge and Unsubscribe to the subscriptions of one owner. Any other seems not to exist.
func OnlyOf(ctx context.Context, owner string) context.Context {
	return context.WithValue(ctx, ownerKey{}, owner)
}

// OwnerIn returns the owner that OnlyOf has named, or "" if any will do.
func OwnerIn(ctx context.Context) string {
	owner, _ := ctx.Value(ownerKey{}).(string)
	return owner
}
