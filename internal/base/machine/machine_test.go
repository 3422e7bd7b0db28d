package machine

import "testing"

func TestSizesFollowTheMachineWithinBounds(t *testing.T) {
	for m, want := range map[Machine][2]int64{
		{}:                            {32 << 20, 1},
		{Memory: 512 << 20, Cores: 2}: {32 << 20, 1},
		{Memory: 16 << 30, Cores: 16}: {1 << 30, 4},
		{Memory: 1 << 63, Cores: 256}: {1280 << 20, 8},
	} {
		if got := [2]int64{m.CacheBytes(), int64(m.Compactions())}; got != want {
			t.Errorf("%+v gives %v, want %v", m, got, want)
		}
	}
	if m := This(); m.Memory == 0 || m.Cores < 1 {
		t.Errorf("this machine is %+v", m)
	}
}
