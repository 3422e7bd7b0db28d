package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/net/admit"
	"github.com/triplemesh/triplemesh/internal/swarm"
)

// Settings returns the swarm's settings by name, such as "replicas" and "history".
func (n *Node) Settings(ctx context.Context) (map[string]string, error) {
	listed, err := n.api.Settings(ctx)
	if err != nil {
		return nil, err
	}
	settings := map[string]string{}
	for _, s := range listed {
		settings[s.Name] = s.Value
	}
	return settings, nil
}

// ChangeSetting changes one of the Settings for the whole swarm. In a private swarm this node must be an admin.
// Data then moves in the background, until [Status] is Settled. An unknown name or an unfit value is [ErrInvalid].
func (n *Node) ChangeSetting(ctx context.Context, name, value string) error {
	_, err := n.api.ChangeSetting(ctx, api.Setting{Name: name, Value: value})
	return err
}

func (a *apiState) Settings(ctx context.Context) (listed []api.Setting, _ error) {
	for _, s := range swarm.Settings {
		value, err := s.Get(ctx, a.node.member)
		if err != nil {
			return nil, err
		}
		listed = append(listed, api.Setting{Name: s.Name, Value: value})
	}
	return listed, nil
}

func (a *apiState) ChangeSetting(ctx context.Context, setting api.Setting) (_ api.Setting, err error) {
	if err := a.node.requireAdmin("change a setting"); err != nil {
		return setting, err
	}
	setting.Value, err = a.node.member.ChangeSetting(ctx, setting.Name, setting.Value)
	if err == nil {
		a.node.config.Logger.Info("changed a setting of the swarm", "name", setting.Name, "value", setting.Value)
	}
	return setting, err
}

// requireAdmin refuses a change to the swarm's own records at a node that may not make it.
func (n *Node) requireAdmin(deed string) error {
	if access := n.network.Access(); access != "" && access != admit.Admin {
		return fault.Mark(fault.ErrForbidden, fmt.Errorf("only an admin, such as the founder, can %s; run this at an admin's node", deed))
	}
	if reason := n.network.ShutOut(); reason != "" {
		return fault.Mark(fault.ErrForbidden, errors.New("nothing was changed: "+reason))
	}
	return nil
}
