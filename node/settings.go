package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/triplemesh/triplemesh/internal/api"
	"github.com/triplemesh/triplemesh/internal/base/fault"
	"github.com/triplemesh/triplemesh/internal/index/history"
	"github.com/triplemesh/triplemesh/internal/net/admit"
)

const historySetting = "history"

func (a *apiState) founderSettings() []api.Setting {
	s := a.node.network.Settings()
	return []api.Setting{
		{Name: "replicas", Value: strconv.Itoa(s.Replicas)},
		{Name: "bucket", Value: strconv.Itoa(s.Bucket)},
		{Name: "balance", Value: s.Balance},
		{Name: "repair-after", Value: s.RepairAfter.String()},
	}
}

func (a *apiState) Settings(ctx context.Context) ([]api.Setting, error) {
	keep, err := a.node.member.History(ctx)
	return append(a.founderSettings(), api.Setting{Name: historySetting, Value: history.FormatAge(keep)}), err
}

func (a *apiState) ChangeSetting(ctx context.Context, setting api.Setting) (api.Setting, error) {
	switch access := a.node.network.Access(); {
	case slices.ContainsFunc(a.founderSettings(), func(s api.Setting) bool { return s.Name == setting.Name }):
		return setting, fault.Mark(fault.ErrConflict, fmt.Errorf("%s was fixed when the swarm was founded; only history can be changed", setting.Name))
	case setting.Name != historySetting:
		return setting, fault.Mark(ErrInvalid, fmt.Errorf("there is no setting %.80q; `settings` lists them", setting.Name))
	case access != "" && access != admit.Admin:
		return setting, fault.Mark(fault.ErrForbidden, errors.New("only an admin, such as the founder, can change a setting; run this at an admin's node"))
	case a.node.network.ShutOut() != "":
		return setting, fault.Mark(fault.ErrForbidden, errors.New("nothing was changed: "+a.node.network.ShutOut()))
	}
	keep, err := history.ParseAge(setting.Value)
	if err != nil {
		return setting, err
	}
	keep = (keep + time.Second - 1).Truncate(time.Second)
	if err := a.node.member.SetHistory(ctx, keep); err != nil {
		return setting, err
	}
	setting.Value = history.FormatAge(keep)
	a.node.config.Logger.Info("changed a setting of the swarm", "name", setting.Name, "value", setting.Value)
	return setting, nil
}
