package e2e

import (
	"os/exec"
	"testing"
)

func TestGeometryAgreesWithShapelyAndPyproj(t *testing.T) {
	Need(t, "python3-shapely and python3-pyproj", exec.Command(python, "-c", "import shapely, pyproj"))
	Command{Program: python, Args: []string{"testdata/geometry.py", Found(t).URL + "/sparql"}}.Run(t).WantLines("done")
}
